//! Written files read back, and damaged ones never panic. `CQP_FUZZ_CASES` sets how many are
//! damaged.

use cqp::{Control, Dialect, Error, Problem};
use fastrand::Rng;

use crate::cases::seeded;

const FORMATS: [(&str, Option<Dialect>); 5] = [
    ("p.mps", None),
    ("p.lp", None),
    ("p.QPS.gz", None),
    ("p.qplib", None),
    ("q.qplib", Some(Dialect::Library)),
];

/// Words that mean something to one of the parsers, and bytes that mean trouble.
const TOKENS: &str = "ROWS COLUMNS RHS RANGES BOUNDS QMATRIX QUADOBJ OBJSENSE MAX ENDATA 'MARKER' \
    FR UP N $ * ! \" ' \n \t \r \0 \
                      -1 0 1e999 nan -inf 1D+ 99999999999999999999 4000000000 é \u{feff} \u{3000} \
                      BEGIN END CQP QCL LCB x1 c1 \
                      [ ] ^ / : <= = ≥ \\ \\* *\\ e . free st End /* */ // a-b 2x inf Lazy";

#[test]
fn a_written_problem_reads_back_to_the_same_bits() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..80 {
        let problem = seeded(seed).problem();
        let (name, dialect) = FORMATS[seed as usize / 4 % 5];
        let path = folder.path().join(name);
        cqp::write(&problem, &path, dialect).unwrap();
        let file = cqp::read(&path, None).unwrap();
        let parts = |p: &Problem| (p.h(), p.a().clone(), [p.g(), p.x_l(), p.x_u()].concat());
        assert_eq!((parts(&file.problem), file.warnings), (parts(&problem), vec![]), "seed {seed}");
        // MPS states a two-sided row as one bound and a width, which may cost the other bound a
        // rounding.
        let slack =
            if name.contains("qplib") || name.contains("lp") { 0.0 } else { 2.0 * f64::EPSILON };
        for (read, written) in [file.problem.c_l(), file.problem.c_u()]
            .concat()
            .iter()
            .zip([problem.c_l(), problem.c_u()].concat())
        {
            assert!(
                *read == written || (read - written).abs() <= slack * written.abs(),
                "seed {seed}"
            );
        }
    }
}

fn damage(text: &[u8], rng: &mut Rng) -> Vec<u8> {
    let (mut bytes, tokens): (_, Vec<&str>) = (text.to_vec(), TOKENS.split(' ').collect());
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + [0, 1, 4, 40, 4000][rng.usize(..5)]);
        let replacement = match rng.u8(..5) {
            0 => Vec::new(),
            1 => vec![rng.u8(..)],
            2 => bytes[start..end].repeat(2),
            3 => tokens[rng.usize(..tokens.len())].into(),
            _ => format!(" {} ", tokens[rng.usize(..tokens.len())]).into(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

#[test]
fn damaged_files_are_read_or_refused_with_a_cause() {
    let folder = tempfile::tempdir().unwrap();
    let rng = &mut Rng::with_seed(8);
    let mut originals = vec![Control::specfile_template().replace("! ", "").into_bytes()];
    let typed = "\\ c\nMax\n o: 3x - y[1] + 2 - [ 4 x^2 + 2 x * y[1] ] / 2\nSubject To\n a: x + \
        y[1] <= 4\n -2 <= x <= 1e1\nBounds\n y[1] free\n x <= 4\nEnd\n";
    let spaced = "\\ LP format - for model browsing\nMinimize\n  a-b + 3 2x + [ 2 a-b ^2 ] / 2\n\
                  Subject To\n r-1: a-b + st >= 4\nLazy Constraints 2\n b: inf <= 2\nBounds\n \
                  -2 <= a-b <= 6\nEnd\n";
    for text in [typed, spaced, spaced.split_once('\n').unwrap().1] {
        originals.extend(vec![text.as_bytes().to_vec(); 3]);
    }
    for (seed, (name, dialect)) in (0..12).zip(FORMATS.into_iter().cycle()) {
        let path = folder.path().join(name);
        cqp::write(
            &crate::cases::Case::new(&mut Rng::with_seed(seed), crate::cases::Kind::Degenerate, 5)
                .problem(),
            &path,
            dialect,
        )
        .unwrap();
        originals.push(std::fs::read(path).unwrap());
    }
    let path = folder.path().join("damaged");
    let mut outcomes = [0; 2];
    for round in 0..std::env::var("CQP_FUZZ_CASES").map_or(4000, |count| count.parse().unwrap()) {
        let which = if round % 4 == 0 { 0 } else { rng.usize(1..originals.len()) };
        std::fs::write(&path, damage(&originals[which], rng)).unwrap();
        let mut control = Control::default();
        let outcome = if which == 0 {
            control.read_specfile(&path).map(drop)
        } else {
            cqp::read(&path, None).map(drop)
        };
        assert!(control.validate().is_ok());
        assert!(
            matches!(outcome, Ok(()) | Err(Error::Parse { .. } | Error::InvalidProblem(_))),
            "{outcome:?}"
        );
        outcomes[usize::from(outcome.is_ok())] += 1;
    }
    assert!(
        outcomes.iter().all(|&count| count > 100),
        "the damage should leave some files sound: {outcomes:?}"
    );
}
