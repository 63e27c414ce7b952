//! `include/adjtimex.h` is what cbindgen makes of `crates/c-api`. `make header` renews it through this test.

const PATH: &str = "include/adjtimex.h";

#[test]
fn the_header_is_fresh() {
    let mut config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    config.after_includes = config
        .after_includes
        .map(|text| text.replace("@VERSION@", env!("CARGO_PKG_VERSION")));
    let builder = cbindgen::Builder::new().with_config(config);
    let mut text = Vec::new();
    builder
        .with_src("crates/c-api/src/lib.rs")
        .generate()
        .unwrap()
        .write(&mut text);
    let fresh = without_safety_sections(&String::from_utf8(text).unwrap());
    if std::env::var_os("RENEW_HEADER").is_some() {
        std::fs::write(PATH, &fresh).unwrap();
    }
    let kept = std::fs::read_to_string(PATH).unwrap();
    assert!(kept == fresh, "{PATH} is stale: run `make header`");
}

/// A `# Safety` section ends each export's comment. It speaks to Rust, and tells a C programmer
/// nothing new.
fn without_safety_sections(header: &str) -> String {
    let mut kept = String::new();
    let mut rest = header;
    while let Some((before, section)) = rest.split_once("//\n// # Safety\n") {
        kept.push_str(before);
        let comment = section
            .split_inclusive('\n')
            .take_while(|line| line.starts_with("//"));
        rest = &section[comment.map(str::len).sum()..];
    }
    kept + rest
}
