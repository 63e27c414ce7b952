//! What `examples/` holds, beside a real kernel.

use crate::*;

#[test]
fn a_servo_behaves_on_the_test_clock_as_on_the_kernels() {
    let program = c_program("servo_hour", Link::Shared, "");
    guest("--warp", || {
        for steering in ["servo", "pll"] {
            reset_clock();
            let [real, simulated] = ["real", "simulated"].map(|clock| {
                let rates = command(&program).args([clock, steering]).ok().out;
                Vec::from_iter(rates.lines().map(|rate| rate.parse::<f64>().unwrap()))
            });
            println!("measured: {steering}: real {real:?}, simulated {simulated:?}");
            assert_eq!(real.len(), 6);
            for (real, simulated) in real.into_iter().zip(simulated) {
                assert_near(simulated, real, 0.1);
            }
        }
    });
}

#[test]
fn keep_rtc_sets_the_rtc() {
    let program = c_program("../examples/keep_rtc", Link::Shared, "");
    guest("--warp", || {
        shell("date -s '2033-03-03 12:00'").ok();
        assert_has(&command(program).arg("set").ok().out, &["the RTC is now"]);
        assert_eq!(read("/sys/class/rtc/rtc0/date"), "2033-03-03\n");
        assert_has(&shell("hwclock --get").ok().out, &["2033-03-03 12:00"]);
    });
}
