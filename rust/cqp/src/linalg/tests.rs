//! The factors and the KKT system solve their equations, in every form.

use fastrand::Rng;

use super::ldl::Factors;
use super::ordering::Strategy;
use super::resources::Resources;
use super::symbolic::Tree;
use super::threads::ThreadPool;
use super::*;
use crate::model::Qp;
use crate::model::monitor::Unwatched;
use crate::model::settings::{LinearSettings, Settings};
use crate::model::vector::{max_by, norm_inf};
use crate::{Control, LinearSolver, Matrix, Problem};

/// A problem with a tridiagonal `H`, and `per_column` random entries in each column of `A`.
fn random(n: usize, m: usize, per_column: usize) -> Qp {
    let rng = &mut Rng::with_seed(n as u64);
    let a: Vec<_> =
        (0..n * per_column).map(|k| (rng.usize(..m), k / per_column, rng.f64() - 0.5)).collect();
    let h = Matrix::from_fn(n, n, |i, j| [2.0, -1.0, 0.0][i.abs_diff(j).min(2)]).unwrap();
    let problem =
        Problem::builder(n, m).h(h).a(Matrix::from_triplets(m, n, a).unwrap()).build().unwrap();
    Qp::new(&problem, &Control::default()).unwrap()
}

fn shift_of(qp: &Qp, size: f64) -> Vec<f64> {
    (0..qp.size()).map(|k| if k < qp.n() { size } else { -size }).collect()
}

fn right_hand_side(qp: &Qp) -> Vec<f64> {
    (0..qp.size()).map(|k| (k as f64).sin()).collect()
}

/// The right-hand side less the shifted KKT matrix times `solution`.
fn residual(qp: &Qp, shift: &[f64], solution: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; qp.size()];
    qp.product(&solution[..qp.n()], 1.0, &solution[qp.n()..], &mut product);
    right_hand_side(qp)
        .iter()
        .enumerate()
        .map(|(k, rhs)| rhs - product[k] - shift[k] * solution[k])
        .collect()
}

fn settings(solver: LinearSolver) -> LinearSettings {
    LinearSettings { solver, threads: 2, ..Settings::new(&Control::default()).linear }
}

fn analysed_by(solver: LinearSolver, lower: Matrix, strategy: Strategy) -> Factors {
    let weak = vec![false; lower.ncols()];
    let work = |resources: &mut Resources<'_, '_>| {
        Factors::analyse(lower, strategy, &weak, resources).ok()
    };
    let pool = &mut ThreadPool::default();
    Resources::lend(settings(solver), pool, &mut Unwatched::default(), work).unwrap().unwrap()
}

fn analysed(lower: Matrix, strategy: Strategy) -> Factors {
    analysed_by(LinearSolver::Auto, lower, strategy)
}

fn factor(ldl: &mut Factors, base: &[f64], shift: &[f64], pool: &mut ThreadPool) -> Option<usize> {
    let work = |resources: &mut Resources<'_, '_>| ldl.factor(base, shift, &mut None, resources);
    Resources::lend(settings(LinearSolver::Auto), pool, &mut Unwatched::default(), work).unwrap()
}

fn factored(qp: &Qp, shift: &[f64], monitor: &mut Unwatched) -> Kkt {
    let settings = Settings::new(&Control::default()).linear;
    let mut kkt = Kkt::new(qp, None, settings, monitor).unwrap();
    kkt.start_threads(settings, monitor).unwrap();
    kkt.shift.copy_from_slice(shift);
    assert_eq!(kkt.factor(qp, monitor), Ok(0));
    kkt
}

#[test]
fn every_kernel_and_ordering_solves_the_system_on_one_thread_and_on_several() {
    for qp in [random(6, 3, 1), random(300, 40, 1), random(30, 30, 60), random(1500, 900, 4)] {
        for (strategy, threads) in [(Strategy::Automatic, 1), (Strategy::MinimumDegree, 3)] {
            let mut ldl = analysed(strict_lower(&qp.h.coupled, &qp.a), strategy);
            let mut pool = ThreadPool::default();
            let shift = shift_of(&qp, 0.1);
            let mut x = right_hand_side(&qp);
            ldl.share(&mut pool, threads).unwrap();
            assert_eq!(factor(&mut ldl, &qp.h.diag, &shift, &mut pool), Some(0));
            ldl.solve(&mut x, &pool);
            assert!(norm_inf(&residual(&qp, &shift, &x)) < 1e-11, "{ldl}");
        }
    }
}

#[test]
fn our_kernels_agree_with_faers_whatever_the_pattern_and_the_shifts() {
    let rng = &mut Rng::with_seed(7);
    let mut kernels = std::collections::BTreeSet::new();
    for _ in 0..60 {
        let qp = random(rng.usize(1..700), rng.usize(1..400), rng.usize(1..8));
        let mut shift = shift_of(&qp, 1.0);
        shift.iter_mut().for_each(|shift| *shift *= 10f64.powi(rng.i32(-4..8)));
        let threads = rng.usize(1..4);
        let [ours, theirs] = [LinearSolver::Auto, LinearSolver::Faer].map(|solver| {
            let mut ldl =
                analysed_by(solver, strict_lower(&qp.h.coupled, &qp.a), Strategy::Automatic);
            let mut pool = ThreadPool::default();
            let mut x = right_hand_side(&qp);
            ldl.share(&mut pool, threads).unwrap();
            assert_eq!(factor(&mut ldl, &qp.h.diag, &shift, &mut pool), Some(0));
            ldl.solve(&mut x, &pool);
            let names = ["tiles", "supernodes", "simplicial", "supernodal", "condensed"];
            kernels.extend(names.into_iter().filter(|name| ldl.to_string().contains(name)));
            x
        });
        assert!(max_by(&ours, &theirs, |a, b| (a - b).abs()) <= 1e-9 * norm_inf(&theirs));
    }
    assert_eq!(kernels.len(), 5, "{kernels:?}");
}

/// Dynamics with these numbers of states in turn, two inputs and a row in each stage, and the
/// variables shuffled.
fn staged(states: &[usize], rng: &mut Rng) -> Qp {
    let mut entries = Vec::new();
    let (mut n, mut m, mut before) = (0, 0, 0..0);
    for &count in states {
        let inputs = n..n + 2;
        let own = inputs.end..inputs.end + count;
        for (i, j) in (m..).zip(own.clone()) {
            entries.extend(before.clone().chain(inputs.clone()).chain([j]).map(|j| (i, j)));
        }
        entries.extend(own.clone().map(|j| (m + count, j)).filter(|_| count % 2 == 1));
        (n, m, before) = (own.end, m + count + count % 2, own);
    }
    let mut column: Vec<_> = (0..n).collect();
    rng.shuffle(&mut column);
    let entries: Vec<_> = entries.iter().map(|&(i, j)| (i, column[j], rng.f64() - 0.5)).collect();
    let problem = Problem::builder(n, m).a(Matrix::from_triplets(m, n, entries).unwrap());
    Qp::new(&problem.build().unwrap(), &Control::default()).unwrap()
}

#[test]
fn chains_of_any_stages_in_any_order_agree_with_faer() {
    let rng = &mut Rng::with_seed(1);
    let mut packed = 0;
    for _ in 0..60 {
        let least = rng.usize(6..30);
        let states: Vec<_> = (0..rng.usize(8..30)).map(|_| least + rng.usize(..3)).collect();
        let qp = staged(&states, rng);
        let mut ldls = [LinearSolver::Auto, LinearSolver::Faer].map(|solver| {
            analysed_by(solver, strict_lower(&qp.h.coupled, &qp.a), Strategy::Automatic)
        });
        packed += usize::from(ldls[0].stages().is_some());
        let mut shift = shift_of(&qp, 1.0);
        for _ in 0..4 {
            for _ in 0..1 << rng.usize(..10) {
                let (k, power) = (rng.usize(..qp.size()), rng.i32(-3..9));
                shift[k] = if power < 7 { 10f64.powi(power) } else { DECOUPLED }.copysign(shift[k]);
            }
            let [ours, theirs] = ldls.each_mut().map(|ldl| {
                let mut pool = ThreadPool::default();
                let mut x = right_hand_side(&qp);
                ldl.share(&mut pool, 1).unwrap();
                assert_eq!(factor(ldl, &qp.h.diag, &shift, &mut pool), Some(0));
                ldl.solve(&mut x, &pool);
                coupled(x, &shift)
            });
            assert!(max_by(&ours, &theirs, |a, b| (a - b).abs()) <= 1e-9 * norm_inf(&theirs));
        }
    }
    assert!(packed >= 50, "{packed}");
}

#[test]
fn tiles_share_a_long_chain_between_threads() {
    let qp = staged(&[10; 900], &mut Rng::with_seed(1));
    let lower = strict_lower(&qp.h.coupled, &qp.a);
    let weak = vec![false; qp.size()];
    let settings = LinearSettings { condenses: false, ..settings(LinearSolver::Auto) };
    let mut ldl = Resources::lend(
        settings,
        &mut ThreadPool::default(),
        &mut Unwatched::default(),
        |resources| Factors::analyse(lower, Strategy::Automatic, &weak, resources).ok(),
    )
    .unwrap()
    .unwrap();
    for threads in [1, 2, 5] {
        let mut pool = ThreadPool::default();
        let shift = shift_of(&qp, 1.0);
        let mut x = right_hand_side(&qp);
        ldl.share(&mut pool, threads).unwrap();
        assert_eq!(factor(&mut ldl, &qp.h.diag, &shift, &mut pool), Some(0));
        assert!(ldl.to_string().contains("in tiles"), "{ldl}");
        assert_eq!(pool.size() > 1, threads > 1);
        ldl.solve(&mut x, &pool);
        assert!(norm_inf(&residual(&qp, &shift, &x)) < 1e-11);
    }
}

#[test]
fn condensed_factors_solve_the_system_after_new_values_and_in_extended_precision() {
    for qp in [
        random(40, 1, 1),
        random(300, 40, 1),
        random(400, 300, 2),
        random(900, 60, 5),
        random(700, 600, 3),
    ] {
        let mut pool = ThreadPool::default();
        let shift = shift_of(&qp, 0.1);
        let mut ldl = analysed(strict_lower(&qp.h.coupled, &qp.a), Strategy::Automatic);
        assert!(ldl.to_string().contains("condensed"), "{ldl}");
        let mut check = |ldl: &mut Factors, qp: &Qp| {
            let mut x = right_hand_side(qp);
            ldl.share(&mut pool, 1).unwrap();
            assert_eq!(factor(ldl, &qp.h.diag, &shift, &mut pool), Some(0));
            ldl.solve(&mut x, &pool);
            assert!(norm_inf(&residual(qp, &shift, &x)) < 1e-11, "{ldl}");
        };
        check(&mut ldl, &qp);

        let thinned: Vec<_> = qp.a.entries().step_by(2).map(|(i, j, v)| (i, j, 3.0 * v)).collect();
        let other =
            Qp { a: Matrix::from_triplets(qp.m(), qp.n(), thinned).unwrap().into(), ..qp.clone() };
        assert!(ldl.reload(&strict_lower(&other.h.coupled, &other.a)));
        check(&mut ldl, &other);
        ldl.extend_precision().unwrap();
        check(&mut ldl, &other);
    }
}

#[test]
fn a_pool_runs_every_task_once_and_passes_a_panic_on() {
    let mut pool = ThreadPool::default();
    let mut counts = [0; 7];
    pool.grow(3, 0);
    (0..2000).for_each(|_| pool.run(counts.iter_mut(), |count| *count += 1));
    assert_eq!(counts, [2000; 7]);
    let failing = || pool.run(0..7, |task| assert!(task != 5, "as intended"));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(failing)).is_err());
}

#[test]
fn a_slack_is_eliminated_before_its_row() {
    let m = 2000;
    let features = 50;
    let each = 10;
    let rng = &mut Rng::with_seed(2);
    let data: Vec<_> = (0..m * each).map(|k| (k / each, rng.usize(..features), 1.0)).collect();
    let a = Matrix::from_triplets(
        m,
        features + m,
        data.into_iter().chain((0..m).map(|i| (i, features + i, 1.0))),
    )
    .unwrap();
    let lower = strict_lower(&Matrix::empty(a.ncols(), a.ncols()), &a);
    let unavoidable = lower.nnz() + lower.ncols() + features * features / 2;
    assert!(analysed(lower, Strategy::Automatic).cost().nnz <= unavoidable as f64);
}

#[test]
fn a_pivot_of_the_wrong_sign_is_counted_and_an_overflow_is_reported() {
    let outcome = |off: f64| {
        let mut ldl =
            analysed(Matrix::from_rows(2, 2, &[0.0, 0.0, off, 0.0]).unwrap(), Strategy::Given);
        factor(&mut ldl, &[1.0, 1.0], &[1e-9, 1e-9], &mut ThreadPool::default())
    };
    assert_eq!([0.5, 2.0, 1e200].map(outcome), [Some(0), Some(1), None]);
}

#[test]
fn a_decoupled_entity_leaves_the_other_equations_alone() {
    let qp = random(900, 500, 4);
    let monitor = &mut Unwatched::default();
    for period in [2, 10] {
        let mut shift = shift_of(&qp, 0.1);
        let mut x = right_hand_side(&qp);
        shift.iter_mut().step_by(period).for_each(|shift| *shift = DECOUPLED.copysign(*shift));
        factored(&qp, &shift, monitor).solve(&mut x, monitor);
        x.iter_mut().step_by(period).for_each(|x| *x = 0.0);
        let error = max_by(&residual(&qp, &shift, &x), &shift, |r, shift| {
            r.abs() * f64::from(shift.abs() < 1.0)
        });
        assert!(error < 1e-11, "{error}");
    }
}

/// The solution, with zeros for the decoupled entities.
fn coupled(mut solution: Vec<f64>, shift: &[f64]) -> Vec<f64> {
    solution.iter_mut().zip(shift).for_each(|(x, s)| *x *= f64::from(s.abs() < DECOUPLED));
    solution
}

#[test]
fn updated_factors_agree_with_fresh_ones_as_entities_leave_enter_and_change() {
    let rng = &mut Rng::with_seed(3);
    let monitor = &mut Unwatched::default();
    let mut updates = 0;
    for qp in [random(1500, 900, 4), random(150, 150, 300), random(900, 400, 6)] {
        let mut shift = shift_of(&qp, 0.1);
        shift.iter_mut().step_by(7).for_each(|shift| *shift = DECOUPLED.copysign(*shift));
        let mut kkt = factored(&qp, &shift, monitor);
        for _ in 0..25 {
            // Few entities change, so that some change again, and some change back.
            for _ in 0..rng.usize(1..3) {
                let k = rng.usize(..10) * qp.size() / 70 * 7 + rng.usize(..2);
                shift[k] = [0.1, 1e-3, 1e4, DECOUPLED][rng.usize(..4)].copysign(shift[k]);
            }
            kkt.shift.copy_from_slice(&shift);
            let before = monitor.0.nfacts;
            if kkt.update(&qp, monitor) {
                assert_eq!(monitor.0.nfacts, before);
                updates += 1;
            } else {
                kkt.factor(&qp, monitor).unwrap();
            }
            let mut fresh = factored(&qp, &shift, monitor);
            let [ours, theirs] = [&mut kkt, &mut fresh].map(|kkt| {
                let mut x = right_hand_side(&qp);
                kkt.solve(&mut x, monitor);
                coupled(x, &shift)
            });
            assert!(max_by(&ours, &theirs, |a, b| (a - b).abs()) <= 1e-9 * norm_inf(&theirs));
        }
    }
    assert!(updates >= 40, "{updates}");
}

#[test]
fn several_right_hand_sides_get_the_solutions_of_each_alone() {
    let chain = staged(&[12; 20], &mut Rng::with_seed(1));
    for qp in [random(40, 9, 1), random(100, 100, 200), random(1500, 900, 4), chain] {
        let mut ldl = analysed(strict_lower(&qp.h.coupled, &qp.a), Strategy::Automatic);
        let mut pool = ThreadPool::default();
        ldl.share(&mut pool, 2).unwrap();
        assert_eq!(factor(&mut ldl, &qp.h.diag, &shift_of(&qp, 0.1), &mut pool), Some(0));
        for count in [2, 8, 11] {
            let mut together: Vec<_> = (0..count * qp.size()).map(|k| (k as f64).sin()).collect();
            let mut alone = together.clone();
            ldl.solve_several(&mut together, qp.size(), &pool);
            alone.chunks_mut(qp.size()).for_each(|rhs| ldl.solve(rhs, &pool));
            let error = max_by(&together, &alone, |a, b| (a - b).abs());
            assert!(error <= 1e-12 * norm_inf(&alone), "{ldl}");
        }
    }
}

#[test]
fn a_carried_right_hand_side_is_solved_for_whichever_stages_are_factorised_again() {
    let rng = &mut Rng::with_seed(5);
    let qp = staged(&[9, 10, 11].repeat(8), rng);
    let monitor = &mut Unwatched::default();
    let mut kkt = factored(&qp, &shift_of(&qp, 1.0), monitor);
    assert!(kkt.stages().is_some());
    for changes in [0, 1, 1, 1, 3, 300] {
        for _ in 0..changes {
            kkt.shift[rng.usize(..qp.size())] *= 0.5 + rng.f64();
        }
        let mut x = right_hand_side(&qp);
        assert_eq!(kkt.factor_and_solve(&qp, &mut x, monitor), Ok(0));
        assert!(norm_inf(&residual(&qp, &kkt.shift, &x)) < 1e-11);
    }
}

#[test]
fn a_carried_right_hand_side_neither_keeps_nor_misses_restricted_factors() {
    let qp = random(60, 100, 300);
    let monitor = &mut Unwatched::default();
    let whole = shift_of(&qp, 0.1);
    let mut part = whole.clone();
    part.iter_mut().step_by(2).for_each(|shift| *shift = DECOUPLED.copysign(*shift));
    let linear = LinearSettings { condenses: false, ..settings(LinearSolver::Auto) };
    let full = Matrix::from_fn(60, 60, |i, j| 0.5f64.powi(i.abs_diff(j) as i32)).unwrap();
    let qp = Qp { h: Problem::builder(60, 0).h(full).build().unwrap().h, ..qp };
    let mut kkt = Kkt::new(&qp, None, linear, monitor).unwrap();
    kkt.shift.copy_from_slice(&part);
    kkt.factor(&qp, monitor).unwrap();
    assert!(kkt.is_restricted());
    for shift in [&whole, &part] {
        let [mut carried, mut later] = [(); 2].map(|()| right_hand_side(&qp));
        kkt.shift.copy_from_slice(shift);
        kkt.factor_and_solve(&qp, &mut carried, monitor).unwrap();
        kkt.solve(&mut later, monitor);
        assert!(coupled(carried, shift) == coupled(later, shift));
        assert_eq!(kkt.is_restricted(), *shift == part);
    }
}

#[test]
fn an_unchanged_shift_is_not_factorised_again() {
    let qp = random(20, 5, 2);
    let monitor = &mut Unwatched::default();
    let mut kkt = factored(&qp, &shift_of(&qp, 1.0), monitor);
    kkt.factor(&qp, monitor).unwrap();
    assert_eq!(monitor.0.nfacts, 1);
}

#[test]
fn refinement_removes_the_regularisation_of_the_factors() {
    let qp = random(60, 20, 3);
    let monitor = &mut Unwatched::default();
    let mut kkt = factored(&qp, &shift_of(&qp, 1e-4), monitor);
    let exact = shift_of(&qp, 0.0);
    let mut x = right_hand_side(&qp);
    kkt.solve(&mut x, monitor);
    assert!(norm_inf(&residual(&qp, &exact, &x)) > 1e-6);
    let mut system =
        System { qp: &qp, kkt: &mut kkt, krylov: &mut Krylov::new(qp.size(), 10), monitor };
    system.krylov.residual = residual(&qp, &exact, &x);
    system.krylov.tolerance.fill(1e-12);
    system.improve(&exact, &mut x);
    assert!(norm_inf(&residual(&qp, &exact, &x)) < 1e-11);
}

#[test]
fn the_column_counts_are_those_of_elimination() {
    let rng = &mut Rng::with_seed(4);
    for size in (1..40).cycle().take(200) {
        let density = 3.0 * rng.f64() / size as f64;
        let mut filled: Vec<Vec<bool>> =
            (0..size).map(|j| (0..size).map(|i| i > j && rng.f64() < density).collect()).collect();
        let lower = Matrix::from_fn(size, size, |i, j| filled[j][i].into()).unwrap();
        for j in 0..size {
            let rows: Vec<usize> = (0..size).filter(|&i| filled[j][i]).collect();
            rows.iter().skip(1).for_each(|&i| filled[rows[0]][i] = true);
        }
        let counts: Vec<u32> = filled
            .iter()
            .map(|column| 1 + column.iter().filter(|&&set| set).count() as u32)
            .collect();
        assert_eq!(Tree::new(&lower, (0..size as u32).collect()).counts, counts);
    }
}

#[test]
fn the_orderings_keep_the_fill_of_grids_low() {
    let grid = |sides: &[usize]| {
        let size = sides.iter().product();
        let mut stride = 1;
        let mut edges = Vec::new();
        for &side in sides {
            edges.extend(
                (0..size).filter(|k| k / stride % side + 1 < side).map(|k| (k + stride, k, 1.0)),
            );
            stride *= side;
        }
        Matrix::from_triplets(size, size, edges).unwrap()
    };
    // A path needs no fill, and a square far less than its band.
    assert_eq!(analysed(grid(&[500]), Strategy::MinimumDegree).cost().nnz, 999.0);
    assert!(analysed(grid(&[100, 100]), Strategy::MinimumDegree).cost().nnz < 0.25 * 1e6);
    let [dissected, plain] = [Strategy::Automatic, Strategy::MinimumDegree]
        .map(|how| analysed(grid(&[28, 28, 28]), how).cost());
    assert!(dissected.flops < 0.6 * plain.flops, "{} {}", dissected.flops, plain.flops);
    // A helper that works ahead changes nothing in the order.
    let [alone, helped] = [1, 2].map(|threads| {
        let settings = LinearSettings { threads, ..settings(LinearSolver::Auto) };
        let pool = &mut ThreadPool::default();
        let work = |resources: &mut Resources<'_, '_>| {
            ordering::choose(&grid(&[24, 24, 24]), Strategy::Automatic, resources).ok()
        };
        Resources::lend(settings, pool, &mut Unwatched::default(), work).unwrap().unwrap()
    });
    assert!(alone.method == "nested dissection" && alone.order == helped.order);
}
