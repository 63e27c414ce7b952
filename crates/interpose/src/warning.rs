//! Warnings on the program's standard error.

/// Tells the user why a test may not be going on.
pub fn warn(text: &str) {
    let line = format!("libadjtimex: {text}\n");
    // SAFETY: the kernel only reads the line.
    unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len()) };
}
