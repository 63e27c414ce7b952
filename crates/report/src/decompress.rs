//! Reads xz and zstd. Both may be several streams end to end, and one that is cut short gives what
//! it can.

use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder, StreamingDecoder};
use std::io::{self, BufRead, Read};
use xz4rust::XzDecoder;

fn damaged(format: &str) -> io::Error {
    io::Error::other(format!("the {format} data is cut short or damaged"))
}

/// The xz decoder starts on a symbol only when it has 21 bytes, though one takes a few. These zeros
/// follow an input that is cut short, so that it goes on until 5 real bytes are left.
const FILLER: &[u8] = &[0; 16];

pub struct Xz<R> {
    input: R,
    filler: &'static [u8],
    decoder: XzDecoder<'static>,
    is_in_stream: bool,
}

impl<R: BufRead> Xz<R> {
    pub fn new(input: R) -> Self {
        const MAX_DICTIONARY: usize = 256 << 20;
        let decoder = XzDecoder::with_alloc_dict_size(xz4rust::DICT_SIZE_MIN, MAX_DICTIONARY);
        Self {
            input,
            filler: FILLER,
            decoder,
            is_in_stream: true,
        }
    }
}

impl<R: BufRead> Read for Xz<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let compressed = self.input.fill_buf()?;
            match compressed {
                [] if !self.is_in_stream => return Ok(0),
                // Padding may follow a stream.
                [0, ..] if !self.is_in_stream => {
                    self.input.consume(1);
                    continue;
                }
                _ => {}
            }
            let is_at_end = compressed.is_empty();
            let compressed = if is_at_end { self.filler } else { compressed };
            let step = self
                .decoder
                .decode(compressed, into)
                .map_err(|_| damaged("xz"))?;
            if is_at_end {
                self.filler = &self.filler[step.input_consumed()..];
            } else {
                self.input.consume(step.input_consumed());
            }
            self.is_in_stream = !step.is_end_of_stream();
            if !self.is_in_stream {
                self.decoder.reset();
            }
            match step.output_produced() {
                0 if is_at_end && self.is_in_stream => return Err(damaged("xz")),
                0 => {}
                count => return Ok(count),
            }
        }
    }
}

pub struct Zstd<R: BufRead> {
    frame: Option<StreamingDecoder<R, FrameDecoder>>,
    is_damaged: bool,
}

impl<R: BufRead> Zstd<R> {
    pub fn new(mut input: R) -> io::Result<Self> {
        // pzstd puts a frame that holds no data before each one that does.
        while let [0x50..=0x5f, ..] = input.fill_buf()? {
            let mut magic_and_size = [[0; 4]; 2];
            input.read_exact(magic_and_size.as_flattened_mut())?;
            let size = u32::from_le_bytes(magic_and_size[1]);
            io::copy(&mut input.by_ref().take(size.into()), &mut io::sink())?;
        }
        let frame = (!input.fill_buf()?.is_empty()).then(|| StreamingDecoder::new(input));
        Ok(Self {
            frame: frame.transpose().map_err(|_| damaged("zstd"))?,
            is_damaged: false,
        })
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        /// An empty block that is marked as the last, and room for a checksum.
        const END_OF_FRAME: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];
        while let Some(frame) = &mut self.frame {
            match frame.read(into) {
                Ok(0) | Err(_) if self.is_damaged => return Err(damaged("zstd")),
                Ok(0) => {}
                Ok(count) => return Ok(count),
                Err(_) => {
                    // The decoder holds back a window of whole blocks until the frame ends.
                    self.is_damaged = true;
                    let _ = frame
                        .decoder
                        .decode_blocks(&END_OF_FRAME[..], BlockDecodingStrategy::All);
                    continue;
                }
            }
            let Some(mut rest) = self.frame.take().map(StreamingDecoder::into_inner) else {
                break;
            };
            if !rest.fill_buf()?.is_empty() {
                *self = Self::new(rest)?;
            }
        }
        Ok(0)
    }
}
