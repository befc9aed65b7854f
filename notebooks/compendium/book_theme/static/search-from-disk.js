// A page on disk may not fetch another, so Sphinx's search is answered from the words that book_search.py kept.
window.fetch = async (address) => new Response(PAGE_WORDS[address.replace(/^\.\//, "")] ?? "");

// Sphinx shows the first place where a stem's letters occur. But "boundari" is not in "boundary", and "rate" is in
// "separate". So show the words as they were typed, or else a word with the same stem, or else one that holds it.
Search.makeSearchSummary = (page, stems, anchor) => {
  const CONTEXT = 120; // letters on each side
  const text = Search.htmlToText(page, anchor);
  const lower = text.toLowerCase();
  const typed = new URLSearchParams(location.search).get("q").trim().toLowerCase();
  const stemmer = new Stemmer();
  const words = [...lower.matchAll(/[\p{L}\p{N}_]+/gu)];
  const hasStem = (word) => stems.has(stemmer.stemWord(word[0]));
  const found =
    words.find((word) => lower.startsWith(typed, word.index) && hasStem(word)) ??
    words.find(hasStem) ??
    words.find((word) => [...stems].some((stem) => word[0].includes(stem)));

  const start = Math.max((found?.index ?? 0) - CONTEXT, 0);
  const end = start + 2 * CONTEXT;
  const summary = document.createElement("p");
  summary.className = "context";
  summary.textContent = `${start ? "..." : ""}${text.slice(start, end).trim()}${end < text.length ? "..." : ""}`;
  return summary;
};
