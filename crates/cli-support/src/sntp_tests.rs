//! `--host`, against a server of our own on loopback.

use super::sntp::{first_to_answer, query};
use std::net::UdpSocket;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

#[track_caller]
fn assert_fails(server: &str, words: &str) {
    let error = query(server).unwrap_err().to_string();
    assert!(error.contains(words), "{words:?} is not in: {error}");
}

/// Serves a time `ahead` seconds from now, after `spoil` has had its way with each reply.
fn serve(address: &str, ahead: i64, spoil: fn(&mut Vec<u8>)) -> Option<String> {
    let socket = UdpSocket::bind(address).ok()?;
    let name = socket.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        let mut request = [0; 48];
        while let Ok((_, client)) = socket.recv_from(&mut request) {
            let since_1900 = jiff::Timestamp::now().as_nanosecond()
                + i128::from(2_208_988_800 + ahead) * 1_000_000_000;
            let now = (((since_1900 << 32) / 1_000_000_000) as u64).to_be_bytes();
            let mut reply = [
                &[0x24, 2, 6, 0xec][..],
                &[0; 8],
                b"TEST",
                &now,
                &request[40..],
                &now,
                &now,
            ]
            .concat();
            spoil(&mut reply);
            socket.send_to(&reply, client).unwrap();
        }
    });
    Some(name)
}

#[test]
fn it_finds_the_offset_in_either_era_and_either_family() {
    for (address, ahead) in [
        ("127.0.0.1:0", -3),
        ("127.0.0.1:0", 20 * 365 * 86_400),
        ("[::1]:0", 5),
    ] {
        // Some containers have no IPv6.
        let Some(server) = serve(address, ahead, |_| {}) else {
            continue;
        };
        let referenced = query(&server).unwrap();
        let error = (referenced.reference.time - referenced.system).as_secs_f64() - ahead as f64;
        assert!(
            error.abs() <= 2.0 * referenced.reference.sigma.as_secs_f64() + 1e-3,
            "{referenced:?}"
        );
    }
}

#[test]
fn a_coarse_precision_is_part_of_the_bound() {
    let half_a_second = |reply: &mut Vec<u8>| reply[3] = -1i8 as u8;
    let server = serve("127.0.0.1:0", 0, half_a_second).unwrap();
    let sigma = query(&server).unwrap().reference.sigma.as_secs_f64();
    assert!(sigma >= 0.5 / 3f64.sqrt(), "{sigma}");
}

#[test]
fn a_server_1024_weeks_behind_suggests_a_gps_rollover() {
    let suggests = |server: &str, system: &str| {
        let [server, system] = [server, system].map(|date| crate::time::parse_time(date).unwrap());
        super::sntp::suggests_gps_rollover(server, system)
    };
    assert!(suggests("2007-05-16", "2026-12-30") && suggests("2007-05-16", "1970-01-02"));
    assert!(!suggests("2026-12-30", "2026-12-30") && !suggests("2026-12-30", "2036-01-01"));
    assert!(!suggests("2026-12-30", "1970-01-02"));
}

#[test]
fn it_refuses_a_server_that_cannot_be_believed() {
    type Spoiler = fn(&mut Vec<u8>);
    let cases: [(Spoiler, &str); 8] = [
        (|reply| reply[0] |= 0xc0, "not synchronized"),
        (|reply| reply[0] = 0x04, "version 0"),
        (|reply| reply[1] = 16, "not synchronized"),
        (
            |reply| drop(reply.splice(1..16, *b"\0\0\0\0\0\0\0\0\0\0\0RATE")),
            "kiss-of-death, RATE",
        ),
        (|reply| reply[32..].fill(0), "impossible timestamps"),
        (|reply| reply[31] ^= 1, "does not match"),
        (|reply| reply[0] = 0x23, "does not match"),
        (|reply| reply.truncate(40), "does not match"),
    ];
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let servers = cases.map(|(spoil, words)| (serve("127.0.0.1:0", 0, spoil).unwrap(), words));
    std::thread::scope(|scope| {
        for (server, words) in servers
            .into_iter()
            .chain([(silent.local_addr().unwrap().to_string(), "timed out")])
        {
            scope.spawn(move || assert_fails(&server, words));
        }
    });
}

#[test]
fn it_refuses_what_is_no_server_name() {
    assert_fails("x;touch /tmp/p", "not a host name");
    assert_fails("127.0.0.1:99999", "port");
}

#[test]
fn samples_before_a_request_to_slow_down_are_used() {
    static REPLIES: AtomicU32 = AtomicU32::new(0);
    let tire = |reply: &mut Vec<u8>| {
        if REPLIES.fetch_add(1, SeqCst) >= 2 {
            reply.splice(1..16, *b"\0\0\0\0\0\0\0\0\0\0\0RATE");
        }
    };
    query(&serve("127.0.0.1:0", 0, tire).unwrap()).unwrap();
    assert_eq!(REPLIES.load(SeqCst), 3, "and it is not asked again");
}

#[test]
fn an_unsynchronized_address_does_not_end_the_search() {
    let servers = [
        serve("127.0.0.1:0", 0, |reply| reply[0] |= 0xc0),
        serve("127.0.0.1:0", 500, |_| {}),
    ];
    let referenced =
        first_to_answer(&servers.map(|server| server.unwrap().parse().unwrap())).unwrap();
    assert!((referenced.reference.time - referenced.system).as_secs_f64() > 490.0);
}
