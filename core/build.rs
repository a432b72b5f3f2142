//! Compiles the one function that Rust cannot define: a variadic one.

fn main() {
    const SOURCE: &str = "src/store/sqlite/fcntl.c";
    println!("cargo::rerun-if-changed={SOURCE}");
    if matches!(std::env::var("CARGO_CFG_TARGET_OS").as_deref(), Ok("linux" | "macos")) {
        cc::Build::new().file(SOURCE).compile("wakeline_fcntl");
    }
}
