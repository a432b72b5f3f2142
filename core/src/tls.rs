//! Chooses the cryptography of the HTTP clients.

/// Must come before a client is built.
pub fn install() {
    #[expect(deprecated, reason = "it lacks only post-quantum key exchange, and builds anywhere")]
    rustls::crypto::ring::default_provider().install_default().ok();
}
