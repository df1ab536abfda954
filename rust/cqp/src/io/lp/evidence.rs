//! Whether a word such as `a-b` or `2x` is one name, by how the file uses it.

use foldhash::HashMap;

use super::model::{Model, Variable};
use super::tokens::{Kind, Style, Tokens};
use crate::Error;
use crate::io::text::quoted;

type Read<'r, 'a> = &'r dyn Fn(Style) -> Result<Model<'a>, Error>;

/// A name, if only blanks end names, that would otherwise be arithmetic.
struct Doubt<'a> {
    variable: Variable<'a>,
    /// The names in that arithmetic.
    pieces: Vec<&'a str>,
    /// How many of them are variables by themselves, and how many are that or in another such word.
    alone: usize,
    elsewhere: usize,
}

fn doubts<'a>(model: &Model<'a>) -> Vec<Doubt<'a>> {
    let is_plain = |name: &str| {
        name.starts_with(char::is_alphabetic)
            && name.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    let mut doubts = Vec::new();
    let mut words = HashMap::<&str, usize>::default();
    for &variable in
        model.variables.iter().filter(|own| model.style.is_spaced && !is_plain(own.name))
    {
        let mut tokens = Tokens::new(variable.name, Style::default());
        let names = std::iter::from_fn(|| {
            tokens.next(true).ok().filter(|token| token.kind != Kind::EndOfFile)
        });
        let mut pieces: Vec<&str> =
            names.filter(|token| token.kind == Kind::Name).map(|token| token.text).collect();
        pieces.dedup();
        if pieces != [variable.name] {
            pieces.iter().for_each(|piece| *words.entry(piece).or_default() += 1);
            doubts.push(Doubt { variable, pieces, alone: 0, elsewhere: 0 });
        }
    }
    for doubt in &mut doubts {
        for piece in &doubt.pieces {
            let is_alone = model.index.contains_key(piece);
            doubt.alone += usize::from(is_alone);
            doubt.elsewhere += usize::from(is_alone || words[piece] > 1);
        }
    }
    doubts
}

impl Doubt<'_> {
    fn recurs(&self) -> bool {
        self.variable.uses > 1
    }

    fn starts_as_name(&self) -> bool {
        self.variable.name.starts_with(|c: char| c.is_alphabetic() || c == '_')
    }

    /// Whether its pieces are all variables. A shared stem, as in `x-1` and `x-2`, does not show
    /// that.
    fn is_explained(&self) -> bool {
        let is_stem = self.pieces.len() == 1
            && self.starts_as_name()
            && !self.variable.name.contains(['^', '*', ':']);
        !self.pieces.is_empty()
            && self.pieces.len() == if is_stem { self.alone } else { self.elsewhere }
    }

    /// Whether it stands where arithmetic cannot: in a bound or a bracket, or as `2x` after a
    /// coefficient.
    fn stands_as_name(&self) -> bool {
        let Variable { is_declared, has_coefficient, .. } = self.variable;
        (is_declared && (self.recurs() || !self.is_explained()))
            || (has_coefficient && !self.starts_as_name())
    }

    fn warning(&self, is_name: bool) -> String {
        let [name, terms] =
            ["one name".into(), format!("arithmetic on {}", self.pieces.join(" and "))];
        let (taken, other) = if is_name { (name, terms) } else { (terms, name) };
        let Variable { line, name, .. } = self.variable;
        format!("line {line}: {} is read as {taken}, but could be {other}", quoted(name))
    }
}

/// Takes the doubtful words as names, and warns of the first that could as well be arithmetic.
fn as_names<'a>(mut model: Model<'a>, doubts: &[Doubt<'a>]) -> Model<'a> {
    let is_open = |doubt: &&Doubt<'_>| {
        !doubt.stands_as_name() && !doubt.recurs() && doubt.alone > 0 && doubt.is_explained()
    };
    model.warnings.extend(doubts.iter().find(is_open).map(|doubt| doubt.warning(true)));
    model
}

/// Keeps the reading that a header calls for, unless everything points to a person's arithmetic.
pub(super) fn confirm<'a>(model: Model<'a>, read: Read<'_, 'a>) -> Model<'a> {
    let doubts = doubts(&model);
    let is_typed = |doubt: &Doubt<'_>| {
        doubt.is_explained()
            && !doubt.stands_as_name()
            && !(doubt.recurs() && doubt.starts_as_name())
    };
    let first = doubts.first().filter(|_| doubts.iter().all(is_typed));
    match first.and_then(|first| Some((first, read(Style::default()).ok()?))) {
        Some((first, mut compact)) => {
            compact.warnings.push(first.warning(false));
            compact
        }
        None => as_names(model, &doubts),
    }
}

/// Reads a file with no header in both ways, and lets its own evidence decide.
pub(super) fn weigh<'a>(read: Read<'_, 'a>) -> Result<Model<'a>, Error> {
    let Ok(spaced) = read(Style { is_spaced: true, is_laid_out: false }) else {
        return read(Style::default());
    };
    let doubts = doubts(&spaced);
    if doubts.is_empty() {
        return Ok(spaced);
    }
    let compact = read(Style::default());
    let is_broken = compact.as_ref().map_or(true, |model| model.has_linear_bracket);
    // Some word comes back whole, no piece ever stands alone, and the operators have blanks.
    let is_whole =
        |doubt: &Doubt<'_>| doubt.recurs() && doubt.starts_as_name() && !doubt.is_explained();
    let are_whole = spaced.has_sums
        && doubts.iter().any(is_whole)
        && doubts.iter().all(|doubt| doubt.alone == 0 && (is_broken || doubt.starts_as_name()));
    if are_whole || (is_broken && doubts.iter().any(Doubt::stands_as_name)) {
        return Ok(as_names(spaced, &doubts));
    }
    let mut model = compact?;
    let is_open = |doubt: &&Doubt<'_>| {
        let is_product = doubt.pieces.len() == 1 && !doubt.starts_as_name();
        let is_usual = doubt.is_explained() && !(doubt.recurs() && spaced.has_sums);
        !(is_product || is_usual || doubt.variable.name.contains(['<', '>', ':', '^']))
    };
    model.warnings.extend(doubts.iter().find(is_open).map(|doubt| doubt.warning(false)));
    Ok(model)
}
