//! A store's keys, and sealing with XChaCha20-Poly1305.
//!
//! Every key comes from the store's random secret. A passphrase only wraps that secret, so it can
//! be changed without rewriting the store.

use std::sync::Mutex;

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use serde::Serialize;

use crate::model::random;

pub type Secret = [u8; 32];

const NONCE_BYTES: usize = 24;

#[derive(Clone)]
pub struct Keys {
    /// Keys the hashes of content and labels.
    pub hash: [u8; 32],
    pub mask: [u8; 32],
    pub cipher: Cipher,
    proof: [u8; 32],
}

/// What a proof is of, so that none can stand for another. Stored by position.
#[derive(Clone, Copy, Serialize)]
pub enum Claim {
    Head,
    Row,
    Chunk,
    Piece,
    Run,
    Label,
    SealedLabel,
}

impl Keys {
    pub fn derive(secret: &Secret) -> Self {
        Self {
            hash: blake3::derive_key("wakeline 1 hash", secret),
            mask: blake3::derive_key("wakeline 1 mask", secret),
            cipher: Cipher(blake3::derive_key("wakeline 1 seal", secret)),
            proof: blake3::derive_key("wakeline 1 proof", secret),
        }
    }

    /// A keyed hash of a small `value`. 64 bits do, since a guess can only be tried on a reader.
    pub fn prove(&self, claim: Claim, value: &impl Serialize) -> i64 {
        let mut buffer = [0; 256];
        // Only a forged row is too long, and nothing must match it.
        let Ok(bytes) = postcard::to_slice(&(claim, value), &mut buffer) else {
            return i64::from_le_bytes(random());
        };
        let hash = blake3::keyed_hash(&self.proof, bytes);
        i64::from_le_bytes(std::array::from_fn(|i| hash.as_bytes()[i]))
    }
}

#[derive(Clone)]
pub struct Cipher([u8; 32]);

impl Cipher {
    /// For the originals of masks. In a sealed store, the key of masks is as secret as the rest.
    pub fn for_originals(mask_key: &[u8; 32]) -> Self {
        Self(blake3::derive_key("wakeline 1 originals", mask_key))
    }

    /// Argon2id over 19 MiB with two passes, the setting that OWASP recommends.
    pub fn from_passphrase(passphrase: &str, salt: &[u8; 16]) -> Self {
        let params = Params::new(19 * 1024, 2, 1, Some(32)).expect("the parameters are valid");
        let mut key = [0; 32];
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(passphrase.as_bytes(), salt, &mut key)
            .expect("the salt and the key have valid lengths");
        Self(key)
    }

    /// Derivation is slow by design, and every read opens the store anew, so the last few are kept.
    /// It never waits for them: a forked child may have inherited their lock.
    pub fn remembered(passphrase: &str, salt: [u8; 16]) -> Self {
        static DERIVED: Mutex<Vec<(blake3::Hash, Cipher)>> = Mutex::new(Vec::new());
        let name = blake3::Hasher::new().update(&salt).update(passphrase.as_bytes()).finalize();
        let kept = DERIVED.try_lock().ok().and_then(|mut derived| {
            let at = derived.iter().position(|(known, _)| *known == name)?;
            derived[..=at].rotate_right(1);
            Some(derived[0].1.clone())
        });
        kept.unwrap_or_else(|| {
            let cipher = Self::from_passphrase(passphrase, &salt);
            if let Ok(mut derived) = DERIVED.try_lock() {
                derived.truncate(15);
                derived.insert(0, (name, cipher.clone()));
            }
            cipher
        })
    }

    /// The nonce, then the ciphertext. It only opens with the same `place`, so it cannot be moved.
    pub fn seal(&self, plain: &[u8], place: i64) -> Vec<u8> {
        let nonce = random::<NONCE_BYTES>();
        let sealed = XChaCha20Poly1305::new(&self.0.into())
            .encrypt(&XNonce::from(nonce), Payload { msg: plain, aad: &place.to_le_bytes() })
            .expect("a block is far below the cipher's limit");
        [&nonce[..], &sealed].concat()
    }

    /// `None` if the key or the place is wrong, or the bytes were changed.
    pub fn open(&self, sealed: &[u8], place: i64) -> Option<Vec<u8>> {
        let (nonce, msg) = sealed.split_first_chunk::<NONCE_BYTES>()?;
        XChaCha20Poly1305::new(&self.0.into())
            .decrypt(&XNonce::from(*nonce), Payload { msg, aad: &place.to_le_bytes() })
            .ok()
    }
}
