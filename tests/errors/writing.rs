//! Results survive a full disk, an interrupt and a closed pipe.

use std::process::Stdio;

use crate::common::Folder;

const SPEC: &str =
    "@axis year 1:2000\n@derived\nlevel estimate(1)\ntrend level * year\n@penalty near\nvalue (level - 2)^2\n";

fn results(folder: &Folder) -> Vec<(String, Vec<u8>)> {
    let entries = std::fs::read_dir(folder.path("results")).unwrap().map(Result::unwrap);
    let mut all: Vec<_> =
        entries.map(|own| (own.file_name().into_string().unwrap(), std::fs::read(own.path()).unwrap())).collect();
    all.sort();
    all
}

/// A limit on the size of files fails a write as a full disk does, or else kills the program in the middle of it.
#[cfg(unix)]
#[test]
fn a_full_disk_or_an_interrupt_leaves_earlier_results() {
    let folder = Folder::with_spec(SPEC);
    folder.json(&["fit", "model.sqm"]);
    let before = results(&folder);
    let limited = |first: &str| {
        let script = format!("{first}; ulimit -f 8; exec \"$0\" fit model.sqm --set near.weight=3");
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_sqm")]).current_dir(folder.path("")).output().unwrap()
    };

    let full = limited("trap '' XFSZ");
    assert_eq!(full.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&full.stderr).contains("cannot write the results"));
    assert!(String::from_utf8_lossy(&full.stdout).contains("level"), "the result is still shown");
    assert!(results(&folder) == before);

    assert_eq!(limited("ulimit -c 0").status.code(), None);
    assert!(results(&folder).into_iter().filter(|file| !file.0.starts_with('.')).eq(before));
}

#[test]
fn a_folder_in_the_way_leaves_earlier_results() {
    let folder = Folder::with_spec(SPEC);
    folder.write("results/parameters.csv", "earlier");
    folder.write("results/fit.ron/notes.txt", "");
    assert_eq!(folder.sqm(&["fit", "model.sqm"]).status, 1);
    assert_eq!(folder.read("results/parameters.csv"), "earlier");
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let folder = Folder::with_spec(SPEC);
    folder.write("bad.sqm", "@define\na b\n");
    let commands: [(&[&str], i32); 6] = [
        (&["fit", "model.sqm"], 0),
        (&["run", "model.sqm", "--json"], 0),
        (&["check", "bad.sqm"], 1),
        (&["check", "bad.sqm", "--json"], 1),
        (&["explain", "syntax"], 0),
        (&["--help"], 0),
    ];
    for (args, status) in commands {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = folder.command(args);
        command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer);
        assert_eq!(command.status().unwrap().code(), Some(status), "sqm {args:?}");
    }
    assert!(folder.path("results/fit.ron").exists());
}
