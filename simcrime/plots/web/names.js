// Matching what was typed with the names of places, whatever its case, accents or punctuation.

const MOST_SUGGESTIONS = 5;
const LEAST_OF_A_CODE = 4; // characters
const LONG_NAME = 9; // letters; one slip in a shorter name often makes another place's, as with Walton and Halton
const SMALL_WORDS = ["and", "the", "of", "in"];

function plainly(text) {
  const letters = text
    .normalize("NFD")
    .replace(/[\p{M}'’]/gu, "")
    .toLowerCase()
    .replaceAll("&", " and ");
  return letters.replace(/[^\p{L}\p{N}]+/gu, " ").trim();
}

// The words that tell one name from another, each once. "Saint Anne's" has the same as "St Annes".
function wordsOf(text) {
  const words = plainly(text)
    .replace(/\bsaint\b/g, "st")
    .split(" ");
  const telling = words.filter((word) => !SMALL_WORDS.includes(word));
  return [...new Set(telling.length ? telling : words)].filter(Boolean);
}

const beginsOne = (words, start) => words.some((word) => word.startsWith(start));

// Every place, as the search offers it, with the `words` of its name and those `around` it, which only describe it.
const namedPlaces = data.layers.flatMap(({ noun, names, codes, ofZones }, layer) =>
  names.map((name, place) => {
    const holders = holdersOf(layer, place).map((holder) => data.layers[holder.layer].names[holder.place]);
    const where = within(layer, place);
    return {
      name,
      kind: where ? `${noun} in ${where}` : noun,
      changes: { layer, place },
      words: wordsOf(name),
      code: plainly(codes?.[place] ?? ""),
      ofKind: wordsOf(noun),
      around: wordsOf([data.title, ...holders].join(" ")),
      isMain: layer === data.main,
      isZone: layer !== data.main && ofZones,
    };
  }),
);

const isOfCode = (word, code) => word === code || (word.length >= LEAST_OF_A_CODE && code.includes(word));
const isOfName = (word, place) => beginsOne(place.words, word) || isOfCode(word, place.code);

// Return the typed words without those that only describe a place, as "ward" and "Leeds" describe Armley.
function namingWords(typed, hasComma, place) {
  const without = (describing) =>
    typed.filter((word) => {
      if (describing.includes(word)) return place.words.includes(word);
      return isOfName(word, place) || !beginsOne(describing, word);
    });
  // With no comma, a larger area's name means that area: "Merthyr Tydfil" is not Merthyr Vale.
  const butForKind = without(place.ofKind);
  if (!hasComma && butForKind.length > 1 && butForKind.every((word) => place.around.includes(word))) return butForKind;
  const naming = without([...place.ofKind, ...place.around]);
  return naming.length ? naming : typed;
}

// Say how well some words match a place: 0 for its whole name, 1 for its start, 2 for its words, and 3 for any part.
function closeness(typed, hasComma, place) {
  const naming = namingWords(typed, hasComma, place);
  const [name, wanted] = [place.words.join(""), naming.join("")];
  if (name === wanted || name === typed.join("")) return 0;
  if (name.startsWith(wanted)) return 1;
  if (naming.every((word) => isOfName(word, place))) return 2;
  return name.includes(wanted) ? 3 : Infinity;
}

// Wards come before other places that begin the same, and zones last. Of equals, the words and their order decide.
function matches(typed, loosest) {
  const words = wordsOf(typed);
  if (!words.length) return namedPlaces.filter(({ name }) => name.includes(typed));
  const found = namedPlaces
    .map((place) => ({ ...place, near: closeness(words, typed.includes(","), place) }))
    .filter(({ near }) => near <= loosest);
  const rank = ({ near, isMain, isZone }) => 16 * isZone + 4 * Math.max(near, 1) + 2 * !isMain + (near > 0);
  const shared = (place) => place.words.reduce((sum, word, at) => sum + words.includes(word) + (word === words[at]), 0);
  found.sort((a, b) => rank(a) - rank(b) || shared(b) - shared(a) || alphabetical(a.name, b.name));

  // Enter takes the first, so the page must say if others were as good.
  const [first, ...rivals] = found.filter((place) => rank(place) === rank(found[0]));
  if (rivals.length) {
    const others = rivals.length > MOST_SUGGESTIONS ? "other places" : listOf(rivals.map(({ name }) => name));
    first.changes = { ...first.changes, notice: `“${typed}” also matches ${others}.` };
  }
  if (String(words) === String(wordsOf(data.areaName)) && !found.some(({ near }) => near === 0)) {
    found.unshift({ name: capitalised(data.areaName), kind: "the whole area", changes: { place: null } });
  }
  return found;
}

// Count the letters that must be added, dropped, changed or swapped to make one word another (Damerau's distance).
function slips(one, other) {
  const table = [Array.from({ length: other.length + 1 }, (_, column) => column)];
  for (let row = 1; row <= one.length; row++) {
    table[row] = [row];
    for (let column = 1; column <= other.length; column++) {
      const isSwap = row > 1 && column > 1 && one[row - 1] === other[column - 2] && one[row - 2] === other[column - 1];
      table[row][column] = Math.min(
        table[row - 1][column] + 1,
        table[row][column - 1] + 1,
        table[row - 1][column - 1] + (one[row - 1] !== other[column - 1]),
        isSwap ? table[row - 2][column - 2] + 1 : Infinity,
      );
    }
  }
  return table[one.length][other.length];
}

const isSpeltLike = (typed, word) => slips(typed, word) <= Math.min(Math.floor(typed.length / 4), 2);

// Return the places that have some of the words, or ones spelt like them, with the number that each has `left` over.
function nearMisses(typed) {
  const words = wordsOf(typed);
  const near = namedPlaces
    .filter(({ isZone }) => !isZone)
    .map((place) => {
      const others = words.filter((word) => !place.words.some((own) => isSpeltLike(word, own)));
      const left = others.filter((word) => ![...place.ofKind, ...place.around].includes(word)).length;
      const naming = words.filter((word) => !others.includes(word));
      const errors = naming.map((word) => Math.min(...place.words.map((own) => slips(word, own))));
      const isLikely = naming.join("").length >= LONG_NAME && errors.reduce((sum, each) => sum + each, 0) <= 1;
      return { ...place, left, isLikely, shared: naming.length };
    })
    .filter(({ shared }) => shared);
  return near.sort(
    (a, b) => a.left - b.left || b.isLikely - a.isLikely || b.isMain - a.isMain || a.words.length - b.words.length,
  );
}
