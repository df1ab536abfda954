//! A long-only mean-variance portfolio, solved again for a range of appetites for risk.
//!
//! `cargo run --release --example portfolio`

use cqp::{Control, Error, Matrix, Problem, Solver};

const ASSETS: [&str; 4] = ["bonds", "stocks", "property", "gold"];
const RETURNS: [f64; 4] = [0.03, 0.08, 0.06, 0.04];

fn main() -> Result<(), Error> {
    let covariance = faer::mat![
        [0.0025, 0.0010, 0.0012, 0.0005],
        [0.0010, 0.0324, 0.0130, -0.0020],
        [0.0012, 0.0130, 0.0196, 0.0010],
        [0.0005, -0.0020, 0.0010, 0.0225],
    ];
    let problem = Problem::builder(4, 1)
        .h(Matrix::try_from(covariance.as_ref())?)
        .a(Matrix::from_rows(1, 4, &[1.0; 4])?)
        .c_l(&[1.0])
        .c_u(&[1.0])
        .x_l(&[0.0; 4])
        .x_u(&[0.6; 4])
        .build()?;

    let mut solver = Solver::new(problem, Control::default());
    println!("appetite {}", ASSETS.map(|name| format!("{name:>9}")).concat());
    for appetite in [0.05, 0.2, 0.8] {
        solver.update(|problem| problem.g(&RETURNS.map(|mean| -appetite * mean)))?;
        let solution = solver.solve();
        assert!(solution.is_success(), "{}", solution.inform.message);
        println!(
            "{appetite:8} {}",
            solution.x.iter().map(|weight| format!("{weight:9.3}")).collect::<String>()
        );
    }
    Ok(())
}
