//! How far a polynomial stays non-negative.

/// Halvings of the interval: enough to place a root to the precision of a double.
const DEPTH: usize = 52;

/// Finds first sign changes by subdividing the Bernstein form, whose coefficients bound the
/// polynomial.
pub(super) struct RootFinder {
    /// One set of Bernstein coefficients for each level of subdivision.
    levels: Vec<f64>,
}

impl RootFinder {
    pub fn new(max_degree: usize) -> Self {
        Self { levels: vec![0.0; (DEPTH + 1) * (max_degree + 1)] }
    }

    /// The largest `α ≤ limit` such that `Σ coefficients[k] tᵏ ≥ 0` on `[0, α]`. The constant
    /// counts as at least 0.
    pub fn first_root(&mut self, coefficients: &[f64], limit: f64) -> f64 {
        let constant = coefficients[0].max(0.0);
        let len = coefficients.len();
        let fall = coefficients[1..].iter().rev().fold(0.0, |sum, c| (sum + c.min(0.0)) * limit);
        if constant + fall >= 0.0 {
            return limit;
        }
        let bernstein = &mut self.levels[..len];
        let mut weight = 1.0;
        for (k, (b, c)) in bernstein.iter_mut().zip(coefficients).enumerate() {
            *b = if k == 0 { constant } else { c * weight };
            weight *= limit * (k + 1) as f64 / (len - 1 - k).max(1) as f64;
        }
        for pass in 1..len {
            (pass..len).rev().for_each(|k| bernstein[k] += bernstein[k - 1]);
        }
        limit * first_negative(&mut self.levels[..(DEPTH + 1) * len], len).unwrap_or(1.0)
    }
}

/// Where in `[0, 1]` the polynomial whose Bernstein coefficients open `levels` may first be
/// negative.
fn first_negative(levels: &mut [f64], len: usize) -> Option<f64> {
    let (own, deeper) = levels.split_at_mut(len);
    if own.iter().all(|&b| b >= 0.0) {
        return None;
    }
    if deeper.is_empty() || own[0] < 0.0 || own[0].is_nan() {
        return Some(0.0);
    }
    // De Casteljau's halving: the left half goes a level down, and the right half stays here.
    for (k, left) in deeper[..len].iter_mut().enumerate() {
        *left = own[0];
        (0..len - 1 - k).for_each(|i| own[i] = 0.5 * (own[i] + own[i + 1]));
    }
    if let Some(place) = first_negative(deeper, len) {
        return Some(0.5 * place);
    }
    deeper[..len].copy_from_slice(own);
    first_negative(deeper, len).map(|place| 0.5 + 0.5 * place)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_of_several_roots_is_found() {
        // (0.3 − t)(0.31 − t)(0.9 − t) dips below zero only briefly before its last root.
        let root = RootFinder::new(3).first_root(&[0.0837, -0.642, 1.51, -1.0], 1.0);
        assert!((root - 0.3).abs() < 1e-12, "{root}");
    }

    #[test]
    fn a_positive_polynomial_reaches_the_limit() {
        assert_eq!(RootFinder::new(2).first_root(&[0.26, -1.0, 1.0], 0.8), 0.8);
    }
}
