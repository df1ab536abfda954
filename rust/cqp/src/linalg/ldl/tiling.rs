//! The pattern of a factor in 4 × 4 tiles.
//!
//! Columns share a tile if they are a chain of the elimination tree with much the same rows, or if
//! they hang below the same tile. A tile may have fewer than four. The stages of a control problem,
//! with or without a border, become runs of full tiles in whatever order their variables and rows
//! were given.

use super::tiles::Pattern;
use crate::Matrix;
use crate::linalg::lanes::WIDTH;
use crate::linalg::symbolic::{NONE, Tree, upper};

/// A column joins its parent's tile if it has at least this fraction of the parent's rows.
const LIKENESS: f64 = 0.5;

pub(super) struct Tiling {
    /// The columns in each column of tiles; [`NONE`] for padding.
    pub members: Vec<[u32; WIDTH]>,
    /// The tiles of the matrix above the diagonal, with no values.
    upper: Matrix,
    /// The elimination tree of the tiles.
    pub tree: Tree,
}

/// The place of each column once the tiles are padded.
fn slots(members: &[[u32; WIDTH]]) -> Vec<u32> {
    let mut slot = vec![0; WIDTH * members.len()];
    let present = members.as_flattened().iter().zip(0..).filter(|entry| *entry.0 != NONE);
    present.for_each(|(&j, place)| slot[j as usize] = place);
    slot
}

impl Tiling {
    /// `lower` is the strict lower triangle in the order of `tree`.
    pub fn new(tree: &Tree, lower: &Matrix) -> Self {
        let members = group(tree);
        let slot = slots(&members);
        let count = members.len();
        let mut pattern = Matrix::with_capacity(count, count, 0);
        let mut seen = vec![NONE; count];
        for (tile, columns) in members.iter().enumerate() {
            seen[tile] = tile as u32;
            for &j in columns.iter().filter(|&&j| j != NONE) {
                for &i in lower.col(j as usize).row {
                    let row = slot[i as usize] as usize / WIDTH;
                    if std::mem::replace(&mut seen[row], tile as u32) != tile as u32 {
                        pattern.push(row, 0.0);
                    }
                }
            }
            pattern.close_column();
        }
        let tree = Tree::new(&pattern, (0..count as u32).collect()).postordered();
        Self {
            members: tree.order.iter().map(|&tile| members[tile as usize]).collect(),
            upper: upper(&pattern, &tree.order),
            tree,
        }
    }

    pub fn slots(&self) -> Vec<u32> {
        slots(&self.members)
    }

    /// The pattern of L.
    pub fn pattern(&self) -> Pattern {
        let count = self.tree.counts.len();
        let mut start = vec![0];
        start.extend(self.tree.counts.iter().scan(0, |total, count| {
            *total += count;
            Some(*total)
        }));
        let mut next = start.clone();
        let mut rows = vec![0; start[count] as usize];
        let mut seen = vec![NONE; count];
        for i in 0..count as u32 {
            for &from in [i].iter().chain(self.upper.col(i as usize).row) {
                let mut j = from as usize;
                while j <= i as usize && std::mem::replace(&mut seen[j], i) != i {
                    rows[next[j] as usize] = i;
                    next[j] += 1;
                    j = self.tree.parent[j] as usize;
                }
            }
        }
        Pattern { start, rows }
    }
}

/// The columns of each tile, in an order of elimination. Absent ones are [`NONE`].
fn group(tree: &Tree) -> Vec<[u32; WIDTH]> {
    let size = tree.parent.len();
    // From the roots down, so each tile fills from its last place.
    let mut members = Vec::<[u32; WIDTH]>::new();
    let mut tile_of = vec![0; size];
    // The latest tile below each tile, and the latest of roots.
    let mut latest_below = Vec::<u32>::new();
    let mut latest_root = NONE;
    for j in (0..size).rev() {
        let has_room =
            |tile: &u32| members.get(*tile as usize).is_some_and(|columns| columns[0] == NONE);
        let above = tile_of.get(tree.parent[j] as usize).copied();
        let is_like_parent = || {
            f64::from(tree.counts[j]) >= LIKENESS * f64::from(tree.counts[tree.parent[j] as usize])
        };

        let latest = above.map_or(&mut latest_root, |above: u32| &mut latest_below[above as usize]);
        let tile = above
            .filter(|above| has_room(above) && is_like_parent())
            .or(Some(*latest).filter(has_room));
        tile_of[j] = tile.unwrap_or(members.len() as u32);
        if tile.is_none() {
            *latest = tile_of[j];
            members.push([NONE; WIDTH]);
            latest_below.push(NONE);
        }
        if let Some(place) =
            members[tile_of[j] as usize].iter_mut().rfind(|column| **column == NONE)
        {
            *place = j as u32;
        }
    }
    members.reverse();
    members
}
