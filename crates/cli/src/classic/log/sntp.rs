//! Asks an NTP server for the time (RFC 4330).

use super::logbook::ReferenceReading;
use adjtimex::drift::Reference;
use adjtimex::{Error, Nanos, escaped};
use adjtimex_common::time::{now, raw_now};
use std::hash::BuildHasher;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

const PORT: u16 = 123;
const SAMPLES: usize = 4;
const TIME_OUT: Duration = Duration::from_secs(2);
const SECONDS_1900_TO_1970: i64 = 2_208_988_800;
/// A timestamp repeats every 136 years. It is read as near the system clock, or near 2026 if that is behind.
const EARLIEST_PIVOT: i64 = 1_767_225_600;

/// Why one exchange gave no time.
enum Miss {
    /// Worth another try.
    Silence(String),
    /// The server has answered, and the answer is no.
    Refusal(String),
}

/// The best of several samples from `HOST[:PORT]`.
pub fn query(server: &str) -> Result<ReferenceReading, Error> {
    let failed = |why: String| Error::invalid(format_args!("no time from \"{}\": {why}", escaped(server)));
    first_to_answer(&resolve(server).map_err(failed)?).map_err(failed)
}

/// Of several failures, a refusal says the most.
pub fn first_to_answer(addresses: &[SocketAddr]) -> Result<ReferenceReading, String> {
    let (mut refusal, mut silence) = (None, "the name has no address".to_owned());
    for address in addresses.iter().take(4) {
        match sample(*address) {
            Ok(referenced) => return Ok(referenced),
            Err(Miss::Refusal(why)) => refusal = Some(why),
            Err(Miss::Silence(why)) => silence = why,
        }
    }
    Err(refusal.unwrap_or(silence))
}

fn resolve(server: &str) -> Result<Vec<SocketAddr>, String> {
    let (host, port) = match server.rsplit_once(':') {
        // An IPv6 address has colons of its own, and takes a port only after brackets.
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (
            host,
            port.parse().ok().filter(|port| *port != 0).ok_or("the port is not a number from 1 to 65535")?,
        ),
        _ => (server, PORT),
    };
    let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    if host.is_empty() || !host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:%".contains(c)) {
        return Err("that is not a host name or an address".to_owned());
    }
    (host, port).to_socket_addrs().map(Iterator::collect).map_err(|cause| cause.to_string())
}

fn sample(server: SocketAddr) -> Result<ReferenceReading, Miss> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).and_then(|socket| socket.connect(server).map(|()| socket));
    let socket = socket.map_err(|cause| Miss::Silence(cause.to_string()))?;
    // Public servers answer a faster client with a kiss of death.
    let pause = if server.ip().is_loopback() { Duration::from_millis(20) } else { Duration::from_secs(2) };
    let mut best: Option<ReferenceReading> = None;
    for attempt in 0..SAMPLES {
        std::thread::sleep(if best.is_some() { pause } else { Duration::ZERO });
        match exchange(&socket) {
            Ok(new) => best = best.filter(|best| best.reference.sigma <= new.reference.sigma).or(Some(new)),
            Err(Miss::Silence(_)) if best.is_some() || attempt == 0 => {}
            // It asks us to stop, which does not spoil what it has said so far.
            Err(Miss::Refusal(why)) if best.is_some() && why.ends_with("RATE") => break,
            Err(miss) => return Err(miss),
        }
    }
    best.ok_or_else(|| Miss::Silence("no reply".to_owned()))
}

fn exchange(socket: &UdpSocket) -> Result<ReferenceReading, Miss> {
    // A random transmit time tells the server nothing, and makes a forged reply hard to guess.
    let nonce = std::hash::RandomState::new().hash_one(raw_now()).to_be_bytes();
    let request = [&[0x23][..], &[0; 39], &nonce].concat();
    let (deadline, sent) = (Instant::now() + TIME_OUT, raw_now());
    socket.send(&request).map_err(|cause| Miss::Silence(cause.to_string()))?;
    let mut why = "no reply: timed out";
    loop {
        let mut packet = [0; 48];
        let left = deadline.saturating_duration_since(Instant::now()).max(Duration::from_micros(1));
        let received = socket.set_read_timeout(Some(left)).and_then(|()| socket.recv(&mut packet));
        let (raw, system) = (raw_now(), now());
        match received {
            Ok(48) if packet[24..32] == nonce && packet[0] & 7 == 4 => {
                return read_reply(&packet, raw - sent, system).map(|reference| ReferenceReading {
                    system,
                    raw,
                    reference,
                });
            }
            Ok(_) => why = "its reply does not match our request",
            Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
                return Err(Miss::Silence("nothing listens there".to_owned()));
            }
            Err(cause) if !matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                return Err(Miss::Silence(cause.to_string()));
            }
            Err(_) => {}
        }
        if Instant::now() >= deadline {
            return Err(Miss::Silence(why.to_owned()));
        }
    }
}

/// The server's time at the moment when its reply arrived.
fn read_reply(packet: &[u8; 48], round_trip: Nanos, system: Nanos) -> Result<Reference, Miss> {
    let word = |index: usize| u32::from_be_bytes(std::array::from_fn(|at| packet[4 * index + at]));
    let pivot = system.split().0.max(EARLIEST_PIVOT);
    let timestamp = |index| {
        let ahead = word(index).wrapping_sub((pivot + SECONDS_1900_TO_1970) as u32) as i32;
        Nanos::from_secs(pivot + i64::from(ahead))
            + Nanos::new((i128::from(word(index + 1)) * 1_000_000_000) >> 32)
    };
    let short = |index| Nanos::new((i128::from(word(index)) * 1_000_000_000) >> 16);
    let (leap, stratum, code) = (packet[0] >> 6, packet[1], &packet[12..16]);
    let root_distance = Nanos::new(short(1).as_nanos() / 2) + short(2);
    let (received, transmitted) = (timestamp(8), timestamp(10));
    let delay = round_trip - (transmitted - received);

    let version = packet[0] >> 3 & 7;
    let why = if !(1..=4).contains(&version) {
        format!("its reply claims NTP version {version}")
    } else if stratum == 0 && code.iter().all(u8::is_ascii_uppercase) && code != b"INIT" {
        format!("it sent a kiss-of-death, {}", escaped(code))
    } else if leap == 3 || !(1..16).contains(&stratum) || root_distance >= Nanos::from_secs(16) {
        "the server is not synchronized".to_owned()
    } else if (word(10), word(11)) == (0, 0) || transmitted < received || delay < Nanos::from_millis(-10) {
        "its reply has impossible timestamps".to_owned()
    } else {
        // The error is anywhere within half the delay plus the server's own bound: sigma is that over √3.
        let bound = Nanos::new(delay.abs().as_nanos() / 2) + root_distance;
        return Ok(Reference {
            time: transmitted + Nanos::new(delay.as_nanos() / 2),
            sigma: Nanos::new(bound.as_nanos() * 577 / 1000),
        });
    };
    Err(Miss::Refusal(why))
}
