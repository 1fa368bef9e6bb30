// The order of search results. Sphinx's search reads this object, and lists the highest score first.
var Scorer = {
  // These weights are Sphinx's defaults, which a replacement must repeat.
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,

  // Solvers' names have priority 1. With this bonus, a match with parts of a name ("Frank-Wolfe" for frank_wolfe)
  // scores 16, and so comes just before the pages that have those words in a heading.
  objPrio: { 1: 10 },

  // A solver's own section comes before the pages that only mention the solver in a heading.
  score: ([page, _title, _anchor, _description, score, _file, kind]) => {
    const isSolverHeading = page === "docs/reference/named_solvers" && kind === "title";
    return isSolverHeading ? 2 * score : score;
  },
};
