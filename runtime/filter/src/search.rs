//! `$search`: words and phrases under `AND`, `OR` and `NOT`, each of which is a plain word where it joins nothing.

use caprail_model::{Condition, Result};

use crate::scan::Scanner;

impl Scanner<'_> {
    pub(crate) fn search(&mut self) -> Result<Condition> {
        // Among other options in parentheses, a semicolon ends this one.
        let ends: &[char] = if self.depth > 0 { &[')', ';'] } else { &[')'] };
        // Single quotes hold what someone has typed so far, balanced or not.
        let before = self.position();
        if self.rest().starts_with('\'')
            && let Ok(typed) = self.string()
            && !self.term_follows(ends)
        {
            return Ok(Condition::search(&typed.replace(['"', '(', ')'], " ")));
        }
        self.at = before;
        self.alternatives(ends)
    }

    fn alternatives(&mut self, ends: &[char]) -> Result<Condition> {
        let terms = self.separated(
            |scanner| scanner.search_operator("OR", ends),
            |scanner| scanner.conjunction(ends),
        )?;
        Ok(joined(terms, Condition::Or))
    }

    fn conjunction(&mut self, ends: &[char]) -> Result<Condition> {
        let more = |scanner: &mut Self| {
            let before = scanner.at;
            let alternative = scanner.search_operator("OR", ends);
            scanner.at = before;
            !alternative && (scanner.search_operator("AND", ends) || scanner.term_follows(ends))
        };
        let terms = self.separated(more, |scanner| scanner.search_term(ends))?;
        Ok(joined(terms, Condition::And))
    }

    fn search_term(&mut self, ends: &[char]) -> Result<Condition> {
        if self.search_operator("NOT", ends) {
            return Ok(!self.nested(|scanner| scanner.search_term(ends))?);
        }
        let at = self.position();
        let phrase = if self.rest().starts_with('(') {
            return self.parenthesised(|scanner| scanner.alternatives(ends));
        } else if self.eat('"') {
            let phrase = self.take_while(|c| c != '"');
            if !self.eat('"') {
                return Err(at.bad("this phrase has no closing quote"));
            }
            phrase
        } else {
            self.search_word(ends)
        };
        if phrase.is_empty() {
            self.at = at;
            return Err(self.expected("a word or a phrase"));
        }
        Ok(Condition::Search {
            phrase: phrase.into(),
            fields: Vec::new(),
        })
    }

    fn search_word(&mut self, ends: &[char]) -> &str {
        self.take_while(|c| !c.is_whitespace() && c != '"' && c != '(' && !ends.contains(&c))
    }

    fn search_operator(&mut self, operator: &str, ends: &[char]) -> bool {
        let before = self.position();
        let found = self.search_word(ends) == operator && self.term_follows(ends);
        if !found {
            self.at = before;
        }
        found
    }

    fn term_follows(&mut self, ends: &[char]) -> bool {
        self.peek().is_some_and(|c| !ends.contains(&c))
    }
}

fn joined(terms: Vec<Condition>, join: fn(Vec<Condition>) -> Condition) -> Condition {
    <[Condition; 1]>::try_from(terms).map_or_else(join, |[only]| only)
}
