//! Asks an NTP server for the time, and answers as one (RFC 4330).

use crate::console::say;
use crate::time::{now, raw_now, utc};
use adjtimex::drift::Reference;
use adjtimex::{Error, Nanos, escaped};
use std::hash::BuildHasher;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

const PORT: u16 = 123;
pub const PACKET_SIZE: usize = 48;
const VERSION: u8 = 4;
const MODE_CLIENT: u8 = 3;
const MODE_SERVER: u8 = 4;
const SAMPLES: usize = 4;
const TIME_OUT: Duration = Duration::from_secs(2);
const SECONDS_1900_TO_1970: i64 = 2_208_988_800;
/// A timestamp repeats every 136 years. It is read as near the system clock, or near 2026 if that
/// is behind.
const EARLIEST_PIVOT: i64 = 1_767_225_600;

/// A server's time, and two of our clocks at that moment.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub system: Nanos,
    pub raw: Nanos,
    pub reference: Reference,
}

/// Why one exchange gave no time.
enum Miss {
    /// There was no usable reply, and another try is worthwhile.
    Silence(String),
    /// The server has answered, and the answer is no.
    Refusal(String),
    /// The server asks us to send less often.
    RateLimit,
}

fn kiss_of_death(code: &[u8]) -> String {
    format!("it sent a kiss-of-death, {}", escaped(code))
}

/// The best of several samples from `HOST[:PORT]`.
pub fn query(server: &str) -> Result<Sample, Error> {
    let failed =
        |why: String| Error::invalid(format_args!("no time from \"{}\": {why}", escaped(server)));
    let sample = first_to_answer(&resolve(server).map_err(failed)?).map_err(failed)?;
    if suggests_gps_rollover(sample.reference.time, sample.system) {
        say(format_args!(
            "warning: the server shows {}. Its GPS receiver may have missed a rollover of the week number, which puts it 1024 weeks behind",
            utc(sample.reference.time)
        ));
    }
    Ok(sample)
}

/// GPS counts weeks in ten bits. A system clock that was never set cannot show that, but the year can.
pub(crate) fn suggests_gps_rollover(server: Nanos, system: Nanos) -> bool {
    const WEEK_S: i64 = 7 * 86_400;
    const PERIOD_S: i64 = 1024 * WEEK_S;
    let behind_s = (system - server).split().0;
    let is_whole_periods = behind_s > PERIOD_S / 2 && (behind_s + WEEK_S) % PERIOD_S < 2 * WEEK_S;
    let is_long_past = server.split().0 < EARLIEST_PIVOT && behind_s < -52 * WEEK_S;
    is_whole_periods || is_long_past
}

/// Of several failures, a refusal says the most.
pub fn first_to_answer(addresses: &[SocketAddr]) -> Result<Sample, String> {
    let mut refusal = None;
    let mut silence = "the name has no address".to_owned();
    for address in addresses.iter().take(4) {
        match sample(*address) {
            Ok(referenced) => return Ok(referenced),
            Err(Miss::Refusal(why)) => refusal = Some(why),
            Err(Miss::RateLimit) => refusal = Some(kiss_of_death(b"RATE")),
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
            port.parse()
                .ok()
                .filter(|port| *port != 0)
                .ok_or("the port is not a number from 1 to 65535")?,
        ),
        _ => (server, PORT),
    };
    let host = host
        .strip_prefix('[')
        .and_then(|host| host.strip_suffix(']'))
        .unwrap_or(host);
    if host.is_empty()
        || !host
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || ".-_:%".contains(c))
    {
        return Err("that is not a host name or an address".to_owned());
    }
    (host, port)
        .to_socket_addrs()
        .map(Iterator::collect)
        .map_err(|cause| cause.to_string())
}

fn sample(server: SocketAddr) -> Result<Sample, Miss> {
    let any: IpAddr = if server.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket =
        UdpSocket::bind((any, 0)).and_then(|socket| socket.connect(server).map(|()| socket));
    let socket = socket.map_err(|cause| Miss::Silence(cause.to_string()))?;
    // Public servers answer a faster client with a kiss of death.
    let pause = if server.ip().is_loopback() {
        Duration::from_millis(20)
    } else {
        Duration::from_secs(2)
    };
    let mut best: Option<Sample> = None;
    for attempt in 0..SAMPLES {
        std::thread::sleep(if best.is_some() {
            pause
        } else {
            Duration::ZERO
        });
        match exchange(&socket) {
            Ok(new) => {
                best = best
                    .filter(|best| best.reference.sigma <= new.reference.sigma)
                    .or(Some(new))
            }
            Err(Miss::Silence(_)) if best.is_some() || attempt == 0 => {}
            // It asks us to stop, which does not spoil what it has said so far.
            Err(Miss::RateLimit) if best.is_some() => break,
            Err(miss) => return Err(miss),
        }
    }
    best.ok_or_else(|| Miss::Silence("no reply".to_owned()))
}

fn exchange(socket: &UdpSocket) -> Result<Sample, Miss> {
    // A random transmit time tells the server nothing, and makes a forged reply hard to guess.
    let nonce = std::hash::RandomState::new().hash_one(raw_now());
    let request = [
        &[VERSION << 3 | MODE_CLIENT][..],
        &[0; 39],
        &nonce.to_be_bytes(),
    ]
    .concat();
    let deadline = Instant::now() + TIME_OUT;
    let sent = raw_now();
    socket
        .send(&request)
        .map_err(|cause| Miss::Silence(cause.to_string()))?;
    let mut why = "no reply: timed out";
    loop {
        let mut bytes = [0; PACKET_SIZE];
        let left = deadline
            .saturating_duration_since(Instant::now())
            .max(Duration::from_micros(1));
        let received = socket
            .set_read_timeout(Some(left))
            .and_then(|()| socket.recv(&mut bytes));
        let raw = raw_now();
        let system = now();
        let packet = Packet::parse(&bytes);
        match received {
            Ok(PACKET_SIZE)
                if packet.originate_timestamp == nonce && packet.mode == MODE_SERVER =>
            {
                return read_reply(&packet, raw - sent, system).map(|reference| Sample {
                    system,
                    raw,
                    reference,
                });
            }
            Ok(_) => why = "its reply does not match our request",
            Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
                return Err(Miss::Silence("nothing listens there".to_owned()));
            }
            Err(cause)
                if !matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                return Err(Miss::Silence(cause.to_string()));
            }
            Err(_) => {}
        }
        if Instant::now() >= deadline {
            return Err(Miss::Silence(why.to_owned()));
        }
    }
}

/// The fields of an NTP packet that we use, by their names in RFC 4330.
struct Packet {
    leap_indicator: u8,
    version: u8,
    mode: u8,
    stratum: u8,
    /// How finely the server reads its clock.
    precision: Nanos,
    root_delay: Nanos,
    root_dispersion: Nanos,
    reference_id: [u8; 4],
    originate_timestamp: u64,
    receive_timestamp: u64,
    transmit_timestamp: u64,
}

impl Packet {
    fn parse(bytes: &[u8; PACKET_SIZE]) -> Self {
        let four_at = |start: usize| std::array::from_fn(|index| bytes[start + index]);
        let timestamp_at =
            |start: usize| u64::from_be_bytes(std::array::from_fn(|index| bytes[start + index]));
        // The short format has 16 bits of seconds and 16 of a fraction.
        let short_at = |start| {
            Nanos::new((i128::from(u32::from_be_bytes(four_at(start))) * 1_000_000_000) >> 16)
        };
        Self {
            leap_indicator: bytes[0] >> 6,
            version: bytes[0] >> 3 & 7,
            mode: bytes[0] & 7,
            stratum: bytes[1],
            precision: Nanos::from_secs_f64(2f64.powi(i32::from(bytes[3] as i8).min(4))),
            root_delay: short_at(4),
            root_dispersion: short_at(8),
            reference_id: four_at(12),
            originate_timestamp: timestamp_at(24),
            receive_timestamp: timestamp_at(32),
            transmit_timestamp: timestamp_at(40),
        }
    }
}

/// What a perfect server that shows `time` answers to `request`. Returns `None` for what is no request.
pub fn reply_to(request: &[u8; PACKET_SIZE], time: Nanos, leap_indicator: u8) -> Option<Vec<u8>> {
    const STRATUM: u8 = 1;
    /// About a microsecond, as a power of two.
    const PRECISION: i8 = -20;
    let packet = Packet::parse(request);
    if packet.mode != MODE_CLIENT || !(1..=VERSION).contains(&packet.version) {
        return None;
    }
    let since_1900 = time + Nanos::from_secs(SECONDS_1900_TO_1970);
    let now = (((since_1900.as_nanos() << 32) + 500_000_000) / 1_000_000_000) as u64;
    let first = leap_indicator << 6 | packet.version << 3 | MODE_SERVER;
    let poll = request[2];
    let mut reply = vec![first, STRATUM, poll, PRECISION as u8];
    // Its root delay and its root dispersion are zero.
    reply.extend([0; 8]);
    reply.extend(b"TRUE");
    let last_set = now.wrapping_sub(1 << 32);
    for timestamp in [last_set, packet.transmit_timestamp, now, now] {
        reply.extend(timestamp.to_be_bytes());
    }
    Some(reply)
}

/// The instant that `timestamp` names in the era around `system`.
fn instant_of(timestamp: u64, system: Nanos) -> Nanos {
    let pivot = system.split().0.max(EARLIEST_PIVOT);
    let seconds = (timestamp >> 32) as u32;
    let fraction = timestamp as u32;
    let ahead = seconds.wrapping_sub((pivot + SECONDS_1900_TO_1970) as u32) as i32;
    Nanos::from_secs(pivot + i64::from(ahead))
        + Nanos::new((i128::from(fraction) * 1_000_000_000) >> 32)
}

/// What `read_reply` makes of any bytes, for the fuzzer.
pub fn reference_in(bytes: &[u8; PACKET_SIZE], round_trip: Nanos) -> Option<Reference> {
    read_reply(&Packet::parse(bytes), round_trip, now()).ok()
}

/// The server's time at the moment when its reply arrived.
fn read_reply(packet: &Packet, round_trip: Nanos, system: Nanos) -> Result<Reference, Miss> {
    const LEAP_ALARM: u8 = 3;
    let refused = |why: &str| Err(Miss::Refusal(why.to_owned()));
    if !(1..=4).contains(&packet.version) {
        return refused(&format!("its reply claims NTP version {}", packet.version));
    }
    let code = &packet.reference_id;
    if packet.stratum == 0 && code.iter().all(u8::is_ascii_uppercase) && code != b"INIT" {
        return if code == b"RATE" {
            Err(Miss::RateLimit)
        } else {
            refused(&kiss_of_death(code))
        };
    }
    let root_distance = packet.root_delay / 2 + packet.root_dispersion;
    if packet.leap_indicator == LEAP_ALARM
        || !(1..16).contains(&packet.stratum)
        || root_distance >= Nanos::from_secs(16)
    {
        return refused("the server is not synchronized");
    }
    let received = instant_of(packet.receive_timestamp, system);
    let transmitted = instant_of(packet.transmit_timestamp, system);
    let delay = round_trip - (transmitted - received);
    if packet.transmit_timestamp == 0 || transmitted < received || delay < Nanos::from_millis(-10) {
        return refused("its reply has impossible timestamps");
    }
    // The error is anywhere within half the delay plus the server's own bound, so sigma is that
    // over √3.
    let bound = delay.abs() / 2 + root_distance + packet.precision;
    Ok(Reference {
        time: transmitted + delay / 2,
        sigma: Nanos::from_secs_f64(bound.as_secs_f64() / 3f64.sqrt()),
    })
}
