//! Compresses blocks with zstd.

use std::io;

use zstd::zstd_safe::CParameter;

/// Refuses a frame that claims more than any block that wakeline writes.
const MAX_BLOCK_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy)]
pub enum Effort {
    /// For new data, while the agent may be producing more.
    Fast = 1,
    /// For compaction, which only sees data that came slowly.
    Thorough = 6,
}

/// Keeps zstd's tables between blocks.
#[derive(Default)]
pub struct Compressor(zstd::bulk::Compressor<'static>);

impl Compressor {
    pub fn compress(&mut self, bytes: &[u8], effort: Effort) -> io::Result<Vec<u8>> {
        self.0.set_compression_level(effort as i32)?;
        self.0.set_parameter(CParameter::ChecksumFlag(true))?;
        self.0.compress(bytes)
    }
}

/// `None` if the frame is damaged.
pub fn decompress(frame: &[u8]) -> Option<Vec<u8>> {
    let size = zstd::zstd_safe::get_frame_content_size(frame).ok()??;
    (size <= MAX_BLOCK_BYTES).then(|| zstd::bulk::decompress(frame, size as usize).ok())?
}
