//! Where a solve spends its time, and that time over the same solve's on faer's factorisation.
//!
//! `cargo bench -p cqp`, or `cargo bench -p cqp -- FILE...` for problem files.

use cqp::{Control, Inform, LinearSolver, Matrix, Problem};

/// Each time is the least of this many.
const REPEATS: usize = 5;

fn problem(n: usize, m: usize, a: Vec<(usize, usize, f64)>) -> Problem {
    let rng = &mut fastrand::Rng::with_seed(1);
    let (g, mut b): (Vec<f64>, _) = ((0..n).map(|_| rng.f64() - 0.5).collect(), vec![0.0; m]);
    a.iter().for_each(|&(i, _, value)| b[i] += 0.1 * value);
    let builder = Problem::builder(n, m).h_diagonal(&vec![1.0; n]).g(&g).x_l(&vec![0.0; n]);
    builder.a(Matrix::from_triplets(m, n, a).unwrap()).c_l(&b).c_u(&b).build().unwrap()
}

/// Flows on the edges of a grid with this many nodes along each axis, conserved at each node.
fn grid(sides: &[usize]) -> Problem {
    let nodes = sides.iter().product();
    let mut stride = 1;
    let mut edges = Vec::new();
    for &side in sides {
        edges.extend((0..nodes).filter(|k| k / stride % side + 1 < side).map(|k| (k, k + stride)));
        stride *= side;
    }
    let entries =
        edges.iter().enumerate().flat_map(|(j, &(from, to))| [(from, j, 1.0), (to, j, -1.0)]);
    problem(edges.len(), nodes, entries.collect())
}

/// Many variables, each in a few of a small number of rows.
fn bordered(n: usize, m: usize) -> Problem {
    let rng = &mut fastrand::Rng::with_seed(2);
    problem(n, m, (0..20 * n).map(|k| (rng.usize(..m), k / 20, rng.f64() - 0.5)).collect())
}

fn fastest(problem: &Problem, control: &Control) -> Inform {
    let runs = (0..REPEATS).map(|_| problem.solve(control).inform);
    runs.min_by(|a, b| a.clock_time.total.total_cmp(&b.clock_time.total)).unwrap()
}

fn main() -> Result<(), cqp::Error> {
    let mut problems = Vec::new();
    for path in std::env::args().skip(1).filter(|argument| !argument.starts_with('-')) {
        problems.push((path.clone(), cqp::read(&path, None)?.problem));
    }
    if problems.is_empty() {
        let generated =
            [grid(&[4, 5000]), grid(&[120, 120]), grid(&[20, 20, 20]), bordered(10_000, 200)];
        problems.extend(
            ["strip", "square", "cube", "bordered"].map(String::from).into_iter().zip(generated),
        );
    }
    println!(
        "{:12} {:>9}  presolve  analyse  factorise  solve  other     time / faer's",
        "problem", "total"
    );
    for (name, problem) in problems {
        let mut control = Control::default();
        control.threads = 1;
        let times = fastest(&problem, &control).clock_time;
        let phases = [times.preprocess, times.analyse, times.factorize, times.solve]
            .map(|time| 100.0 * time / times.total);
        let [presolve, analyse, factorise, solve] = phases;
        let other = 100.0 - phases.iter().sum::<f64>();
        control.linear_solver = LinearSolver::Faer;
        let ratio = times.total / fastest(&problem, &control).clock_time.total;
        let total = 1e3 * times.total;
        println!(
            "{name:12} {total:6.1} ms {presolve:8.0}% {analyse:7.0}% {factorise:9.0}% \
             {solve:5.0}% {other:5.0}% {ratio:14.2}"
        );
    }
    Ok(())
}
