//! An NTP server of true time, behind a network with delay and jitter.
//!
//! Its socket is real. A request is taken from there at the simulated moment at which it was sent. The
//! reply is worked out at once, and held back until it is due to arrive.

use crate::options::Options;
use crate::plan::Plan;
use adjtimex::internal::simulation::Random;
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::sntp::{self, PACKET_SIZE};
use std::collections::VecDeque;
use std::net::{SocketAddr, UdpSocket};

/// As a real network would, it drops packets beyond so many on their way.
const MAX_UNDER_WAY: usize = 10_000;

struct Reply {
    arrives_at: Nanos,
    client: SocketAddr,
    packet: Vec<u8>,
}

pub struct Server {
    socket: UdpSocket,
    /// Any other address is in a private network, where no other host exists.
    is_on_loopback: bool,
    delay: Nanos,
    jitter: Nanos,
    random: Random,
    /// The earliest is first.
    under_way: VecDeque<Reply>,
    pub requests: u64,
}

fn listen(address: SocketAddr) -> std::io::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

impl Server {
    pub fn new(address: SocketAddr, options: &Options) -> Result<Self, Error> {
        let failed = |cause| Error::of_io(format!("cannot listen on {address}"), cause);
        Ok(Self {
            is_on_loopback: address.ip().is_loopback(),
            socket: listen(address).map_err(failed)?,
            delay: options.delay.unwrap_or_default(),
            jitter: options.jitter.unwrap_or_default(),
            // The wander has the seed itself.
            random: Random::new(!options.seed),
            under_way: VecDeque::new(),
            requests: 0,
        })
    }

    /// The extra delay has an exponential distribution, as the wait in a queue has.
    fn one_way(&mut self) -> Nanos {
        let extra = -(1.0 - self.random.fraction()).ln() * self.jitter.as_secs_f64();
        self.delay + Nanos::from_secs_f64(extra)
    }

    /// Takes the requests that have been sent by `now`.
    pub fn take_requests(&mut self, now: Nanos, plan: &Plan) {
        let mut request = [0; PACKET_SIZE];
        while let Ok((size, client)) = self.socket.recv_from(&mut request) {
            if size < PACKET_SIZE
                || self.is_on_loopback && !client.ip().is_loopback()
                || self.under_way.len() >= MAX_UNDER_WAY
            {
                continue;
            }
            self.requests += 1;
            let received_at = now + self.one_way();
            let arrives_at = received_at + self.one_way();
            let leap_indicator = match plan.announced_leap(received_at) {
                None => 0,
                Some(leap) if leap.jump < Nanos::ZERO => 1,
                Some(_) => 2,
            };
            let is_lost =
                plan.is_server_down(received_at) || plan.end_of_suspend(arrives_at).is_some();
            let packet = sntp::reply_to(&request, plan.date_at(received_at), leap_indicator);
            if let Some(packet) = packet.filter(|_| !is_lost) {
                let place = self
                    .under_way
                    .partition_point(|it| it.arrives_at <= arrives_at);
                self.under_way.insert(
                    place,
                    Reply {
                        arrives_at,
                        client,
                        packet,
                    },
                );
            }
        }
    }

    pub fn next_arrival(&self) -> Option<Nanos> {
        Some(self.under_way.front()?.arrives_at)
    }

    /// Sends the earliest reply, if it is due by `now`. Each gets a turn of its own, so that the order in
    /// which a program sees them is the same in every run.
    pub fn deliver(&mut self, now: Nanos) {
        if self.next_arrival().is_some_and(|at| at <= now) {
            if let Some(reply) = self.under_way.pop_front() {
                let _ = self.socket.send_to(&reply.packet, reply.client);
            }
        }
    }
}
