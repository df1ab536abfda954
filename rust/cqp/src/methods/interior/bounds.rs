//! The finite bounds, and the passes between their vectors and those of the entities.

use std::ops::Range;

use crate::model::Qp;

/// Bounds on consecutive entities are passed over as slices from this many on.
const LEAST_RUN: usize = 12;

/// Consecutive bounds. If there is a `first` entity, they have one sign and are on that one and
/// those after it.
struct Span {
    bounds: Range<usize>,
    first: Option<usize>,
}

/// Every finite bound of an entity that is not fixed, as `sign · v[entity] ≥ value`.
pub(crate) struct Bounds {
    pub entity: Vec<u32>,
    pub sign: Vec<f64>,
    pub value: Vec<f64>,
    spans: Vec<Span>,
}

impl Bounds {
    pub fn new(qp: &Qp) -> Self {
        let most = qp.lower.iter().chain(&qp.upper).filter(|bound| bound.is_finite()).count();
        Self::of(most, 0..qp.size(), |k, side| {
            let bound = qp.pushed_bound(k, side);
            (bound.is_finite() && !qp.is_fixed(k)).then_some(side * bound)
        })
    }

    /// The sides that have caps, with those as their values.
    pub fn caps(qp: &Qp) -> Self {
        let n = qp.n();
        Self::of(qp.caps.sides.len(), n..n + qp.caps.sides.len(), |k, side| {
            Some(qp.caps.side(k - n, side).cap).filter(|cap| cap.is_finite())
        })
    }

    #[inline(always)]
    fn of(room: usize, entities: Range<usize>, own: impl Fn(usize, f64) -> Option<f64>) -> Self {
        let mut entity = Vec::with_capacity(room);
        let mut sign = Vec::with_capacity(room);
        let mut value = Vec::with_capacity(room);
        let mut spans = Vec::<Span>::new();
        for side in [1.0, -1.0] {
            for k in entities.clone() {
                if let Some(own) = own(k, side) {
                    entity.push(k as u32);
                    value.push(own);
                }
            }
            let mut start = sign.len();
            for run in entity[start..].chunk_by(|a: &u32, b| a + 1 == *b) {
                let first = (run.len() >= LEAST_RUN).then_some(run[0] as usize);
                let end = start + run.len();
                match spans.last_mut() {
                    Some(last) if last.first.is_none() && first.is_none() => last.bounds.end = end,
                    _ => spans.push(Span { bounds: start..end, first }),
                }
                start = end;
            }
            sign.resize(entity.len(), side);
        }
        Self { entity, sign, value, spans }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.entity.len()
    }

    /// `out[b] = rule(sign[b], entities[entity[b]], values[b])`.
    #[inline(always)]
    pub fn gather_by(
        &self,
        entities: &[f64],
        values: &[f64],
        out: &mut [f64],
        rule: impl Fn(f64, f64, f64) -> f64,
    ) {
        for Span { bounds, first } in &self.spans {
            let own = out[bounds.clone()].iter_mut().zip(&values[bounds.clone()]);
            if let Some(first) = *first {
                let sign = self.sign[bounds.start];
                for ((out, &value), &entity) in own.zip(&entities[first..]) {
                    *out = rule(sign, entity, value);
                }
            } else {
                for (((out, &value), &k), &sign) in
                    own.zip(&self.entity[bounds.clone()]).zip(&self.sign[bounds.clone()])
                {
                    *out = rule(sign, entities[k as usize], value);
                }
            }
        }
    }

    /// `out[b] = sign[b] · entities[entity[b]]`.
    #[inline(always)]
    pub fn gather(&self, entities: &[f64], out: &mut [f64]) {
        self.gather_by(entities, &self.sign, out, |sign, entity, _| sign * entity);
    }

    /// `entities[entity[b]] = rule(entities[entity[b]], sign[b], first[b], second[b])`.
    #[inline(always)]
    pub fn scatter_by(
        &self,
        [first, second]: [&[f64]; 2],
        entities: &mut [f64],
        rule: impl Fn(f64, f64, f64, f64) -> f64,
    ) {
        for span in &self.spans {
            let bounds = &span.bounds;
            let own = first[bounds.clone()].iter().zip(&second[bounds.clone()]);
            if let Some(start) = span.first {
                let sign = self.sign[bounds.start];
                for ((&a, &b), entity) in own.zip(&mut entities[start..]) {
                    *entity = rule(*entity, sign, a, b);
                }
            } else {
                for (((&a, &b), &k), &sign) in
                    own.zip(&self.entity[bounds.clone()]).zip(&self.sign[bounds.clone()])
                {
                    entities[k as usize] = rule(entities[k as usize], sign, a, b);
                }
            }
        }
    }

    /// `entities[entity[b]] += sign[b] · values[b]`.
    #[inline(always)]
    pub fn scatter(&self, values: &[f64], entities: &mut [f64]) {
        self.scatter_by([values; 2], entities, |total, sign, value, _| total + sign * value);
    }
}
