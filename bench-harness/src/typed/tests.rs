//! Tests that respelling gives each value the meaning that a person intends, and leaves an
//! ambiguous value to be refused.

use clap::value_parser;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use warpline::{ByteSize, Gvt, GvtInterval, Pin, Throttle};

use super::*;

fn flag(name: &'static str, parser: impl Into<clap::builder::ValueParser>) -> Arg {
    Arg::new(name).long(name).value_parser(parser.into())
}

fn count() -> Arg {
    flag("lps", value_parser!(u64))
}

fn real() -> Arg {
    flag("remote", value_parser!(f64))
}

#[test]
fn spellings_mean_what_people_mean() {
    let (pin, throttle) =
        (flag("pin", value_parser!(Pin)), flag("throttle", value_parser!(Throttle)));
    let cases = [
        (
            count(),
            &[
                "1e6",
                "1M",
                "1m",
                "1000k",
                "1000 K",
                "1_000_000",
                "1,000,000",
                "1 000 000",
                "10^6",
                "1000000.0",
            ][..],
            "1000000",
        ),
        (count(), &["1Mi", "1024ki", "2^20", "2**20", "0x10_0000"], "1048576"),
        (count(), &["1.1k", "1,100"], "1100"),
        (real(), &["50%", "50 %", " 0.5"], "0.5"),
        (real(), &["7%"], "0.07"),
        (real(), &["−2"], "-2"),
        (flag("gvt-interval", value_parser!(GvtInterval)), &["4k", "4e3"], "4000"),
        (pin.clone(), &["false", "Off", "no"], "none"),
        (pin, &["true", "on"], "cores"),
        (throttle, &["small-world:10%", "small-world=0.1"], "small-world:0.1"),
    ];
    for (arg, spellings, meaning) in cases {
        spellings.iter().for_each(|text| assert_eq!(respell(&arg, text), meaning, "{text}"));
    }
}

#[test]
fn what_is_ambiguous_or_inexact_is_left_to_be_refused() {
    let cases = [
        (
            count(),
            &[
                "1.5", "1.000", "1,5", "1,00,000", "0,500", "200%", "1e17", "2^64", "k", "-1k",
                "1e3k", "_1", "0.0001k",
            ][..],
        ),
        (real(), &["0,5", "1,000", "5m", "1e999k", "%", "5%%"]),
        (real().value_name("TIME"), &["50%"]),
    ];
    for (arg, spellings) in cases {
        spellings.iter().for_each(|text| assert!(!accepts(&arg, &respell(&arg, text)), "{text}"));
    }
}

#[test]
fn a_flags_own_reading_wins() {
    let own = flag("size", |text: &str| text.replace('k', "024").parse::<u64>());
    assert_eq!(respell(&own, "1k"), "1k");
    assert_eq!(respell(&flag("label", value_parser!(String)), "1e3"), "1e3");
}

#[test]
fn a_time_out_may_have_a_unit() {
    let texts = ["90", "90 s", "15m", "15 Min", "1.5h", "1k", "-1h", "5ms"];
    let expected = [Some(90), Some(90), Some(900), Some(900), Some(5400), Some(1000), None, None];
    assert_eq!(texts.map(seconds), expected);
}

#[test]
fn thread_counts_follow_the_machine() {
    assert!(threads::doubling(48).eq([1, 2, 4, 8, 16, 32, 48]) && threads::doubling(1).eq([1]));
    let counts = [("Max / 4", 128), ("max/4", 2), ("max*2", 6), ("max/0", 6)];
    assert_eq!(
        counts.map(|(text, max)| threads::relative(text, max)),
        [Some(32), Some(1), Some(12), None]
    );
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_count_survives_every_spelling(number in 0u64..1 << 40) {
        let grouped = crate::table::count(number);
        let thousands = format!("{}.{:03}k", number / 1000, number % 1000);
        for text in [grouped.replace(',', "_"), grouped.replace(',', " "), grouped, thousands, format!("{number:e}")] {
            prop_assert_eq!(respell(&count(), &text), number.to_string());
        }
    }

    #[test]
    fn a_percentage_is_the_same_number_as_its_fraction(parts in 0u32..=100_000) {
        let typed = format!("{}.{:03}%", parts / 1000, parts % 1000);
        let fraction = format!("{}.{:05}", parts / 100_000, parts % 100_000);
        prop_assert_eq!(respell(&real(), &typed).parse::<f64>(), fraction.parse::<f64>());
    }

    #[test]
    fn a_cpu_range_has_its_stride(first in 0usize..3000, length in 0usize..50, stride in 1usize..9) {
        let cpus = (first..=first + length).filter(|cpu| (cpu - first) % stride == 0).collect();
        prop_assert_eq!(format!("{first}-{}:{stride}", first + length).parse(), Ok(Pin::List(cpus)));
    }

    #[test]
    fn any_text_is_kept_or_made_readable(text in "[-0-9eEkKMim%^*_,.: é−]{0,8}|(max|window:|wait.?free)[/*0-9k%]{0,3}|\\PC{0,6}") {
        let args = [
            count(),
            real(),
            flag("threads", value_parser!(usize)),
            flag("pin", value_parser!(Pin)),
            flag("gvt", value_parser!(Gvt)),
            flag("throttle", value_parser!(Throttle)),
            flag("memory-limit", value_parser!(ByteSize)),
        ];
        for arg in args {
            let respelt = respell(&arg, &text);
            prop_assert!(respelt == text || (!accepts(&arg, &text) && accepts(&arg, &respelt)));
        }
    }
}
