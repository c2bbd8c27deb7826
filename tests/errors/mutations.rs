//! Mutated specs and tables never panic, and every span lies inside its file. `sqm::fuzzing` asserts the latter.
//! `PROPTEST_CASES` makes a run longer.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use sqm::fuzzing::{self, DIVIDER};

use crate::common::repo;
use crate::reports::{TOPICS, cases};

/// The samples that the fuzzer starts from too.
fn seeds(target: &str) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> =
        std::fs::read_dir(repo(&format!("fuzz/seeds/{target}"))).unwrap().map(|own| own.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

/// The small bad models, each with its first table.
fn bad_models() -> Vec<Vec<u8>> {
    let joined = |case: crate::reports::Case| {
        case.files().iter().map(|file| file.1.as_bytes()).collect::<Vec<_>>().join(DIVIDER)
    };
    TOPICS.into_iter().flat_map(cases).map(joined).collect()
}

/// The words of the fuzzer's dictionary, and some bytes that it cannot hold.
fn words() -> Vec<Vec<u8>> {
    let dictionary = std::fs::read_to_string(repo("fuzz/words.dict")).unwrap();
    let words = dictionary.lines().filter_map(|line| line.strip_prefix('"')?.strip_suffix('"'));
    let odd = ["\n", "\r", "\t", "\"", "\u{a0}", "\u{2212}", "\u{201c}", "\u{feff}", "\u{1b}", "\0", "é", "魚"];
    words.chain(odd).map(|word| word.as_bytes().to_vec()).chain([vec![0xff], vec![0x96]]).collect()
}

#[derive(Clone, Debug)]
enum Mutation {
    Insert(Index, Vec<u8>),
    Replace(Index, Vec<u8>),
    /// Puts one of the text's own words in place of another.
    Copy(Index, Index),
    Delete(Index),
    DeleteLine(Index),
    CopyLine(Index, Index),
    Truncate(Index),
}

impl Mutation {
    fn any() -> impl Strategy<Value = Mutation> {
        let (place, word) = (any::<Index>, || select(words()));
        prop_oneof![
            2 => (place(), word()).prop_map(|(at, word)| Mutation::Insert(at, word)),
            4 => (place(), word()).prop_map(|(at, word)| Mutation::Replace(at, word)),
            6 => (place(), place()).prop_map(|(from, to)| Mutation::Copy(from, to)),
            2 => place().prop_map(Mutation::Delete),
            3 => place().prop_map(Mutation::DeleteLine),
            2 => (place(), place()).prop_map(|(from, to)| Mutation::CopyLine(from, to)),
            1 => place().prop_map(Mutation::Truncate),
        ]
    }

    fn apply(&self, text: &[u8]) -> Vec<u8> {
        let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let mut parts: Vec<&[u8]> = match self {
            Mutation::DeleteLine(_) | Mutation::CopyLine(..) => text.split_inclusive(|&byte| byte == b'\n').collect(),
            _ => text.chunk_by(|a, b| in_word(a) && in_word(b)).collect(),
        };
        let (len, words): (_, Vec<usize>) =
            (parts.len(), (0..parts.len()).filter(|&k| in_word(&parts[k][0])).collect());
        match self {
            _ if words.is_empty() => {}
            Mutation::Insert(at, word) => parts.insert(at.index(len), word),
            Mutation::Replace(at, word) => parts[*at.get(&words)] = word,
            Mutation::Copy(from, to) => parts[*to.get(&words)] = parts[*from.get(&words)],
            Mutation::Delete(at) | Mutation::DeleteLine(at) => _ = parts.remove(at.index(len)),
            Mutation::CopyLine(from, to) => parts.insert(to.index(len), parts[from.index(len)]),
            Mutation::Truncate(at) => return text[..at.index(text.len())].to_vec(),
        }
        parts.concat()
    }
}

/// Some mutants must pass and some fail, or the mutations are too gentle or too rough to tell anything.
fn survives(target: fn(&[u8]) -> usize, samples: Vec<Vec<u8>>, cases: u32) {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |more| more.parse().unwrap());
    let config = Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() };
    let mutant =
        |(sample, mutations): (Vec<u8>, Vec<Mutation>)| mutations.iter().fold(sample, |text, own| own.apply(&text));
    let mutants = (select(samples), prop::collection::vec(Mutation::any(), 1..4)).prop_map(mutant);
    let outcomes = std::cell::RefCell::new(std::collections::HashSet::new());
    let result = TestRunner::new(config).run(&mutants, |bytes| {
        outcomes.borrow_mut().insert(target(&bytes));
        Ok(())
    });
    if let Err(proptest::test_runner::TestError::Fail(reason, bytes)) = &result {
        panic!("{reason} on:\n{}", String::from_utf8_lossy(bytes));
    }
    assert!(result.is_ok() && outcomes.borrow().len() > 1);
}

#[test]
fn the_seeds_are_valid() {
    seeds("checker").iter().for_each(|seed| assert_eq!(fuzzing::checker(seed), 0, "{}", String::from_utf8_lossy(seed)));
}

#[test]
fn the_parser_survives_mutations() {
    survives(fuzzing::parser, [seeds("checker"), bad_models()].concat(), 1000);
}

#[test]
fn the_checker_survives_mutations_of_good_models() {
    survives(fuzzing::checker, seeds("checker"), 400);
}

#[test]
fn the_checker_survives_mutations_of_bad_models() {
    survives(fuzzing::checker, bad_models(), 1000);
}

#[test]
fn the_table_reader_survives_mutations() {
    survives(fuzzing::table, seeds("table"), 2000);
}
