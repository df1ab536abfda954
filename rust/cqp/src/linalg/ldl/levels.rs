//! Choosing the levels of a [condensation](super::condensation), and the pattern that each leaves.
//!
//! A node joins a level if no neighbour has a much lower degree, so minimum degree would have taken
//! it early too. Ties go to the earlier node, and so to a variable before a row, whose pivot may be
//! tiny.

use super::condensation::{Columns, Condensation, Group, MAX_DEGREE};
use crate::Matrix;
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, Interrupted};
use crate::model::memory;

/// A node's degree may exceed a neighbour's by this much.
const DEGREE_SLACK: u32 = 1;
/// A level repays the pass over the whole matrix if it has this fraction of the nodes.
const LEAST_LEVEL: f64 = 0.1;
/// It also needs a node for this many entries.
const ENTRY_RATIO: f64 = 80.0;
/// A smaller core is left as it is.
const LEAST_CORE: usize = 32;
/// The bytes that the analysis and the factors take for each entry of a Schur complement.
const BYTES_PER_ENTRY: usize = 120;

/// The strict lower triangle of what is left, by columns that are not sorted.
///
/// Each entry has a *tag* that stays with it from level to level, until its slot is known.
struct Remainder {
    /// The original number of each node.
    nodes: Vec<u32>,
    ptr: Vec<u32>,
    /// The row and the tag.
    entries: Vec<[u32; 2]>,
    degree: Vec<u32>,
}

/// The rows below one entry of a condensed column, which become entries in the column of that one's
/// row.
#[derive(Clone, Copy)]
struct Tail {
    first: u32,
    len: u32,
    target: u32,
    /// The next tail for the same column.
    next: u32,
}

/// The pattern of a condensation whose core has yet to be ordered.
pub(super) struct Levels {
    columns: Columns,
    /// The slot for each tag. Those of the core are not yet known.
    slots: Vec<u32>,
    rest: Remainder,
    /// Nodes whose pivots are tiny until a neighbour has been eliminated. They wait for that.
    weak: Vec<bool>,
}

impl Levels {
    /// Takes out levels for as long as that pays and there is memory. Returns `None` if it never
    /// does.
    pub fn new(
        lower: &Matrix,
        weak: &[bool],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Option<Self>, Interrupted> {
        let degree = lower.degrees();
        if !may_pay(&degree, lower.nnz()) {
            return Ok(None);
        }
        let entries = lower.row.iter().zip(0..).map(|(&row, tag)| [row, tag]).collect();
        let rest = Remainder {
            nodes: (0..lower.ncols() as u32).collect(),
            ptr: lower.ptr.clone(),
            entries,
            degree,
        };
        let mut levels = Self {
            columns: Columns::default(),
            slots: vec![NONE; lower.nnz()],
            rest,
            weak: weak.to_vec(),
        };

        while let Some(level) = levels.rest.choose_level(&levels.weak) {
            interrupt.poll()?;
            levels.eliminate(&level);
        }
        Ok(Some(levels).filter(|levels| !levels.columns.nodes.is_empty()))
    }

    /// The pattern of the core, with the tags as its values. Its columns are not sorted.
    pub fn core(&self) -> Matrix {
        let Remainder { nodes, ptr, entries, .. } = &self.rest;
        let (row, val): (Vec<_>, _) =
            entries.iter().map(|&[row, tag]| (row, f64::from(tag))).unzip();
        Matrix { nrows: nodes.len(), ptr: ptr.clone(), row: row.into(), val }
    }

    /// The original number of each node of the core.
    pub fn core_nodes(&self) -> &[u32] {
        &self.rest.nodes
    }

    /// `tags` are the values of [`Self::core`], in the order that its analysis gave them.
    pub fn finish(self, lower: Matrix, tags: &[f64]) -> Condensation {
        let Self { mut columns, mut slots, .. } = self;
        tags.iter()
            .zip(columns.rows.len() as u32..)
            .for_each(|(&tag, slot)| slots[tag as usize] = slot);
        columns.targets.iter_mut().for_each(|target| *target = slots[*target as usize]);
        let slot_count = slots.len();
        slots.truncate(lower.nnz());
        Condensation::new(columns, lower, slots, slot_count)
    }

    fn eliminate(&mut self, level: &[bool]) {
        let (first_group, first_entry) = (self.columns.groups.len(), self.columns.rows.len());
        let mut own = self.gather(level);
        let mut heads = vec![NONE; level.len()];
        let mut tails = Vec::with_capacity(own.len());
        for group in self.columns.groups[first_group..].iter().filter(|group| group.len > 1) {
            let mut first = (group.entry - first_entry) as u32;
            let mut target = group.target as u32;
            for column in own[first as usize..].chunks_exact_mut(group.len).take(group.count) {
                if !column.is_sorted_by_key(|entry| entry[0]) {
                    column.sort_unstable_by_key(|entry| entry[0]);
                }
                for (&[row, _], len) in column.iter().zip((1..group.len as u32).rev()) {
                    first += 1;
                    let next = std::mem::replace(&mut heads[row as usize], tails.len() as u32);
                    tails.push(Tail { first, len, target, next });
                    target += len;
                }
                first += 1;
            }
        }
        self.columns.rows.extend(own.iter().map(|&[row, _]| self.rest.nodes[row as usize]));
        own.iter()
            .zip(first_entry as u32..)
            .for_each(|(&[_, tag], slot)| self.slots[tag as usize] = slot);
        self.columns.rows[first_entry..].iter().for_each(|&node| self.weak[node as usize] = false);
        if first_group == 0 {
            self.columns.constant = own.len();
        }
        self.rest = self.schur_complement(level, &own, &heads, &tails);
    }

    /// Appends the groups and the nodes of a level, and returns the entries of its columns.
    fn gather(&mut self, level: &[bool]) -> Vec<[u32; 2]> {
        let Self { columns, rest, .. } = self;
        let mut groups = [Group::default(); MAX_DEGREE + 1];
        let members: Vec<u32> = (0..level.len() as u32).filter(|&j| level[j as usize]).collect();
        members.iter().for_each(|&j| groups[rest.degree[j as usize] as usize].count += 1);
        let mut node = columns.nodes.len();
        let mut entry = columns.rows.len();
        let mut target = columns.targets.len();
        for (len, group) in groups.iter_mut().enumerate().filter(|entry| entry.1.count > 0) {
            *group = Group { len, count: group.count, node, entry, target };
            (node, entry, target) = (
                node + group.count,
                entry + group.count * len,
                target + group.count * group.pairs(),
            );
            columns.groups.push(*group);
        }
        columns.nodes.resize(node, 0);
        columns.targets.resize(target, 0);

        // Entries that are in no column of the level all go to one spare place.
        let spare = entry - columns.rows.len();
        let mut own = vec![[0; 2]; spare + 1];
        let mut next = vec![spare as u32; level.len()];
        for j in members.iter().map(|&j| j as usize) {
            let group = &mut groups[rest.degree[j] as usize];
            (columns.nodes[group.node], next[j]) =
                (rest.nodes[j], (group.entry - columns.rows.len()) as u32);
            (group.node, group.entry) = (group.node + 1, group.entry + group.len);
        }
        for (j, &is_member) in level.iter().enumerate() {
            for &[i, tag] in rest.col(j) {
                let (column, row) = if is_member { (j, i) } else { (i as usize, j as u32) };
                own[next[column] as usize] = [row, tag];
                next[column] += u32::from(level[column]);
            }
        }
        own.pop();
        own
    }

    /// What is left without the level, whose columns have the entries `own`. Sets their targets to
    /// tags.
    fn schur_complement(
        &mut self,
        level: &[bool],
        own: &[[u32; 2]],
        heads: &[u32],
        tails: &[Tail],
    ) -> Remainder {
        let old = &self.rest;
        let mut size = 0;
        let number = |&is_member: &bool| {
            size += u32::from(!is_member);
            if is_member { NONE } else { size - 1 }
        };
        let renumbered: Vec<u32> = level.iter().map(number).collect();
        let most = old.entries.len() - own.len()
            + tails.iter().map(|tail| tail.len as usize).sum::<usize>();
        let mut new = Remainder {
            nodes: Vec::with_capacity(size as usize),
            ptr: Vec::with_capacity(size as usize + 1),
            entries: Vec::with_capacity(most),
            degree: vec![0; size as usize],
        };
        new.ptr.push(0);

        // For each row, the last column that had it, and the tag there.
        let mut latest = vec![[NONE; 2]; level.len()];
        let mut tag_count = self.slots.len() as u32;
        for (j, _) in (0..).zip(level).filter(|entry| !entry.1) {
            let start = new.entries.len();
            for &[i, tag] in old.col(j as usize).iter().filter(|entry| !level[entry[0] as usize]) {
                latest[i as usize] = [j, tag];
                new.entries.push([renumbered[i as usize], tag]);
            }
            let mut link = heads[j as usize];
            while let Some(&Tail { first, len, target, next }) = tails.get(link as usize) {
                let rows = &own[first as usize..][..len as usize];
                for (&[i, _], target) in
                    rows.iter().zip(&mut self.columns.targets[target as usize..])
                {
                    let latest = &mut latest[i as usize];
                    if latest[0] != j {
                        new.entries.push([renumbered[i as usize], tag_count]);
                        (*latest, tag_count) = ([j, tag_count], tag_count + 1);
                    }
                    *target = latest[1];
                }
                link = next;
            }
            new.degree[new.nodes.len()] = (new.entries.len() - start) as u32;
            new.nodes.push(old.nodes[j as usize]);
            new.ptr.push(new.entries.len() as u32);
        }
        new.entries.iter().for_each(|&[i, _]| new.degree[i as usize] += 1);
        self.slots.resize(tag_count as usize, NONE);
        new
    }
}

/// Whether so many nodes are enough for a level of a matrix with this order and these entries.
fn is_enough(count: usize, size: usize, entries: usize) -> bool {
    size >= LEAST_CORE
        && count as f64 >= (LEAST_LEVEL * size as f64).max(entries as f64 / ENTRY_RATIO)
}

fn may_pay(degree: &[u32], entries: usize) -> bool {
    // Tags and targets must be counted in 32 bits.
    let fits = entries + MAX_DEGREE * MAX_DEGREE * degree.len() < NONE as usize;
    fits && is_enough(
        degree.iter().filter(|&&degree| degree <= MAX_DEGREE as u32).count(),
        degree.len(),
        entries,
    )
}

impl Remainder {
    #[inline(always)]
    fn col(&self, j: usize) -> &[[u32; 2]] {
        &self.entries[self.ptr[j] as usize..self.ptr[j + 1] as usize]
    }

    /// Which nodes are in the next level, if there is one. The last is never, so the core is not
    /// empty.
    fn choose_level(&self, weak: &[bool]) -> Option<Vec<bool>> {
        if !may_pay(&self.degree, self.entries.len()) {
            return None;
        }
        let mut level: Vec<bool> = self
            .degree
            .iter()
            .zip(&self.nodes)
            .map(|(&degree, &node)| (degree <= MAX_DEGREE as u32) & !weak[node as usize])
            .collect();
        *level.last_mut()? = false;
        for (j, &degree) in
            self.degree.iter().enumerate().filter(|entry| *entry.1 <= MAX_DEGREE as u32)
        {
            let later = || self.col(j).iter().map(|entry| entry[0] as usize);
            let is_member =
                later().fold(level[j], |all, i| all & (degree <= self.degree[i] + DEGREE_SLACK));
            later()
                .for_each(|i| level[i] &= !is_member & (self.degree[i] <= degree + DEGREE_SLACK));
            level[j] = is_member;
        }
        let mut count = 0;
        let mut most_entries = self.entries.len();
        for (&is_member, &degree) in level.iter().zip(&self.degree) {
            let len = usize::from(is_member) * degree as usize;
            (count, most_entries) = (count + usize::from(is_member), most_entries + len * len / 2);
        }
        let pays = is_enough(count, level.len(), self.entries.len());
        (pays && memory::require(BYTES_PER_ENTRY * most_entries, "the condensation").is_ok())
            .then_some(level)
    }
}
