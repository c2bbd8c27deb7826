//! Long studies give the same results however they are run: on any threads, in shards, resumed, or through Slurm.

mod common;

use std::path::PathBuf;
use std::process::Stdio;

use common::Folder;

/// A level, with a step in 2003 and another in 2006.
const SPEC: &str = "
@data index  index.csv
@axis year   index.year

@define
level   estimate(5)
effect  0

@derived
fitted  level + effect

@observation survey
observed    index.value
expected    fitted
likelihood  normal(sd = 0.3)

@hypothesis year_effect
each  y = year
set   effect[year = y]  estimate(0)
";
const INDEX: &str = "year,value\n2001,10.1\n2002,9.8\n2003,14.2\n2004,10.3\n2005,9.9\n2006,7.1\n2007,10\n";
const COMPARE: &[&str] = &["compare", "model.sqm", "--among", "year_effect", "--show", "fitted[2003],level"];
const SELECT: &[&str] = &["select", "model.sqm"];

fn study() -> Folder {
    let folder = Folder::with_spec(SPEC);
    folder.write("index.csv", INDEX);
    folder
}

#[track_caller]
fn run(folder: &Folder, command: &[&str], flags: &[&str]) -> common::Ran {
    let ran = folder.sqm(&[command, flags].concat());
    assert_eq!(ran.status, 0, "{}", ran.err);
    ran
}

fn entries(folder: PathBuf) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

/// The name and the content of each result.
fn results(folder: &Folder, out: &str) -> Vec<(String, String)> {
    let files = entries(folder.path(out)).into_iter().filter(|path| path.is_file());
    let files: Vec<_> = files
        .map(|path| (path.file_name().unwrap().display().to_string(), std::fs::read_to_string(path).unwrap()))
        .collect();
    assert!(files.len() >= 3, "too few results in {out}");
    files
}

/// The saved fits of compare's first stage.
fn saved_fits(folder: &Folder, out: &str) -> Vec<PathBuf> {
    let pieces = entries(folder.path(out).join("pieces")).into_iter().flat_map(entries);
    pieces.filter(|path| path.file_name().unwrap().to_string_lossy().starts_with("models-")).collect()
}

#[test]
fn threads_change_nothing_and_a_finished_run_leaves_no_pieces() {
    let folder = study();
    let one = run(&folder, COMPARE, &["--threads", "1", "--out", "one"]);
    let four = run(&folder, COMPARE, &["--threads", "4", "--out", "four"]);
    assert_eq!(one.out, four.out);
    assert_eq!(results(&folder, "one"), results(&folder, "four"));
    assert!(!folder.path("one/pieces").exists());
}

#[test]
fn gathered_shards_equal_the_single_run() {
    for command in [COMPARE, SELECT] {
        let folder = study();
        let single = run(&folder, command, &["--out", "single"]);
        for shard in ["3/3", "1/3", "2/3"] {
            run(&folder, command, &["--shard", shard]);
        }
        assert!(!folder.path(&format!("results/{}.ron", command[0])).exists());
        assert_eq!(run(&folder, &["gather"], &[]).out, single.out);
        assert_eq!(results(&folder, "results"), results(&folder, "single"));
    }
}

#[test]
fn shards_in_their_own_folders_do_each_fit_once() {
    let folder = study();
    run(&folder, COMPARE, &["--out", "single"]);
    run(&folder, COMPARE, &["--shard", "1/2", "--out", "a"]);
    run(&folder, COMPARE, &["--shard", "2/2", "--out", "b"]);
    assert_eq!([saved_fits(&folder, "a").len(), saved_fits(&folder, "b").len()], [4, 4]);
    assert_eq!(folder.json(&["gather", "a", "b", "--out", "both"])["models"].as_array().unwrap().len(), 8);
    assert_eq!(results(&folder, "both"), results(&folder, "single"));
}

#[test]
fn more_shards_than_fits_are_gathered() {
    let (folder, command) = (study(), &["compare", "model.sqm", "--among", "year_effect_2003"]);
    run(&folder, command, &["--out", "single"]);
    (1..=4).for_each(|index| _ = run(&folder, command, &["--shard", &format!("{index}/4")]));
    run(&folder, &["gather", "results"], &[]);
    assert_eq!(results(&folder, "results"), results(&folder, "single"));
}

#[test]
fn gather_names_the_missing_shards() {
    let folder = study();
    assert!(folder.sqm(&["gather"]).err.contains("no shards"));
    run(&folder, COMPARE, &["--shard", "2/3"]);
    let ran = folder.sqm(&["gather"]);
    assert_eq!(ran.status, 1);
    assert!(ran.err.contains("shards 1/3, 3/3 are missing"), "{}", ran.err);
    assert!(!folder.path("results/compare.ron").exists());
}

#[test]
fn gather_refuses_shards_of_other_settings_or_changed_data() {
    let folder = study();
    run(&folder, COMPARE, &["--shard", "1/2"]);
    run(&folder, COMPARE, &["--shard", "2/2", "--seed", "2"]);
    let mixed = folder.sqm(&["gather"]);
    assert!(mixed.status == 1 && mixed.err.contains("different studies"), "{}", mixed.err);

    run(&folder, COMPARE, &["--shard", "1/1", "--out", "whole"]);
    folder.write("index.csv", INDEX.replace("14.2", "14.3"));
    let stale = folder.sqm(&["gather", "whole"]);
    assert!(stale.status == 1 && stale.err.contains("has changed"), "{}", stale.err);
}

#[test]
fn a_killed_run_resumes_to_the_same_result() {
    let folder = study();
    let rows = (0..40).map(|k| format!("{},{}\n", 2000 + k, 10.0 + f64::from(k * k % 7) / 10.0));
    folder.write("index.csv", "year,value\n".to_owned() + &rows.collect::<String>());
    run(&folder, COMPARE, &["--out", "single"]);

    // Its JSON is too long for a pipe that nobody reads, so it cannot finish before it is killed.
    let mut command = folder.command(&[COMPARE, &["--json", "--threads", "1"]].concat());
    let mut running = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    while saved_fits(&folder, "results").len() < 5 {
        assert!(running.try_wait().unwrap().is_none(), "it ended before it was killed");
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    running.kill().unwrap();
    running.wait().unwrap();

    let resumed = run(&folder, COMPARE, &[]);
    assert!(resumed.err.contains("Resuming: models"), "{}", resumed.err);
    assert_eq!(results(&folder, "results"), results(&folder, "single"));
}

#[test]
fn saved_fits_are_used_and_damaged_ones_are_made_again() {
    let folder = study();
    run(&folder, COMPARE, &["--out", "single"]);
    run(&folder, COMPARE, &["--shard", "1/2"]);
    std::fs::write(&saved_fits(&folder, "results")[1], "Ok((title:").unwrap();
    assert!(run(&folder, COMPARE, &[]).err.contains("models, 3 of 8 already done"));
    assert_eq!(results(&folder, "results"), results(&folder, "single"));
}

#[test]
fn nothing_is_resumed_once_the_spec_data_or_settings_change() {
    let other_data = "@hypothesis revised\nset index.file revised.csv\n";
    let command = &["compare", "model.sqm", "--among", "year_effect_2003,revised"];
    let changes: [(&str, String, &[&str]); 5] = [
        ("model.sqm", SPEC.replace("0.3", "0.4") + other_data, &[]),
        ("index.csv", INDEX.replace("9.8", "9.7"), &[]),
        ("revised.csv", INDEX.replace("9.8", "9.7"), &[]),
        ("notes.txt", String::new(), &["--set", "survey.sd=0.4"]),
        ("notes.txt", String::new(), &["--seed", "2"]),
    ];
    for (file, content, flags) in changes {
        let folder = study();
        folder.write("model.sqm", SPEC.to_owned() + other_data);
        folder.write("revised.csv", INDEX);
        run(&folder, command, &["--shard", "1/1"]);
        folder.write(file, content);
        let ran = run(&folder, command, flags);
        assert!(ran.err.contains("have changed") && !ran.err.contains("Resuming"), "{file} {flags:?}: {}", ran.err);
    }
}

#[test]
fn a_failed_fit_comes_through_gather_with_status_3() {
    let (folder, command) = (study(), &["compare", "model.sqm"]);
    folder.write("model.sqm", format!("{SPEC}@hypothesis broken\nset effect log(level - 60)\n"));
    run(&folder, command, &["--shard", "1/2"]);
    run(&folder, command, &["--shard", "2/2"]);
    let ran = folder.sqm(&["gather"]);
    assert_eq!(ran.status, 3);
    assert!(ran.err.contains("in broken:"), "{}", ran.err);
    assert!(folder.read("results/compare.csv").contains("base,1,1,"));
}

#[test]
fn a_shard_must_be_one_of_its_count() {
    let folder = study();
    for shard in ["0/2", "3/2", "1/0", "1", "a/b", "1/99999999999"] {
        assert_eq!(folder.sqm(&[COMPARE, &["--shard", shard]].concat()).status, 2, "{shard}");
    }
    assert_eq!(folder.sqm(&[COMPARE, &["--shard", "1/2", "--slurm", "2"]].concat()).status, 2);
}

#[test]
fn a_shard_that_cannot_save_says_so() {
    let folder = study();
    folder.write("results", "a file in the folder's place");
    let ran = folder.sqm(&[COMPARE, &["--shard", "1/2"]].concat());
    assert!(ran.status == 1 && ran.err.contains("cannot save the shard"), "{}", ran.err);
}

#[cfg(unix)]
mod slurm {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    /// Stands in for `sbatch`: runs each task of a job at once.
    const SBATCH: &str = r#"#!/bin/sh
tasks=1
while [ "${1#--}" != "$1" ]; do
    case $1 in --array=1-*) tasks=${1#--array=1-} ;; esac
    shift
done
for task in $(seq "$tasks"); do SLURM_ARRAY_TASK_ID=$task sh "$@" >>"$JOB_LOG" 2>&1; done
echo '7;cluster'
"#;

    fn submit(folder: &Folder, sbatch: &str, args: &[&str]) -> std::process::Output {
        folder.write("bin/sbatch", sbatch);
        std::fs::set_permissions(folder.path("bin/sbatch"), std::fs::Permissions::from_mode(0o755)).unwrap();
        let path = format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap());
        folder.command(args).env("PATH", path).env("JOB_LOG", folder.path("jobs.log")).output().unwrap()
    }

    #[test]
    fn each_round_is_submitted_and_no_name_becomes_shell_code() {
        let (folder, awkward) = (study(), "it's $(touch made) \"here\"; `touch made`");
        folder.write(&format!("{awkward}/model.sqm"), SPEC);
        folder.write(&format!("{awkward}/index.csv"), INDEX);
        let (spec, out) = (format!("{awkward}/model.sqm"), format!("{awkward}/out"));
        let command = ["select", &spec, "--set", "level=estimate(2 * 3, 0, 20)"];
        run(&folder, &command, &["--out", "single"]);
        let submitted = submit(&folder, SBATCH, &[&command[..], &["--slurm", "2", "--out", &out]].concat());
        assert!(submitted.status.success());
        assert_eq!(results(&folder, &out), results(&folder, "single"));
        // Two steps are taken, and a third round finds no more.
        assert_eq!(folder.read("jobs.log").matches("Shard 2/2 is done").count(), 3);
        assert!(!folder.path("made").exists());
    }

    #[test]
    fn a_refusal_is_passed_on_and_a_wrong_spec_is_not_submitted() {
        let (folder, refusing) = (study(), "#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n");
        let refused = submit(&folder, refusing, &[COMPARE, &["--slurm", "2"]].concat());
        assert_eq!(refused.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&refused.stderr).contains("invalid partition"));

        folder.write("model.sqm", SPEC.replace("level + effect", "levle + effect"));
        assert_eq!(submit(&folder, SBATCH, &[COMPARE, &["--slurm", "2"]].concat()).status.code(), Some(1));
        assert!(!folder.path("jobs.log").exists());
    }
}
