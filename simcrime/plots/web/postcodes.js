// Finding a postcode, whole or in part. layers.py says how they are kept. A study may have none.

const { postcodes } = data;
const districts = new Map(Object.entries(postcodes?.districts ?? {}));
const areaOf = (district) => district.match(/^[A-Z]*/)[0];
const withDigits = (text) => text.replaceAll("O", "0").replaceAll("I", "1"); // for those that look like letters
const districtsByLook = new Map([...districts.keys()].map((district) => [withDigits(district), district]));

// Return the district that was meant by some characters, such as LS6 by LS06, or else them.
function districtFor(typed) {
  const unpadded = withDigits(typed).replace(/^([A-Z]+)0(?=\d)/, "$1");
  return districtsByLook.get(withDigits(typed)) ?? districtsByLook.get(unpadded) ?? typed;
}

// Return a postcode's `district` and as much of its `ending` as was typed, whatever its case and spaces; or else null.
// It may be part of an address.
function asPostcode(typed) {
  const text = typed.toUpperCase();
  const whole = text.match(/\b[A-Z]{1,2}\d[A-Z\d]?\s*\d[A-Z]{2}\b/);
  const part = text.match(/\b[A-Z]{1,2}\d[A-Z\d]?(\s+\d[A-Z]?)?$/);
  const words = ((whole ?? part)?.[0] ?? text).match(/[A-Z\d]+/g) ?? [];
  const joined = words.join("");
  const cutAt = (at) => ({
    district: districtFor(joined.slice(0, at)),
    ending: withDigits(joined.charAt(at)) + joined.slice(at + 1),
  });
  // With no space, LS11 could be LS1 1. The longest district that is known is taken.
  const cuts = words.length === 2 && /\d/.test(words[0]) ? [words[0].length] : [4, 3, 2];
  const readings = cuts
    .map(cutAt)
    .filter(({ district, ending }) => /^[A-Z]{1,2}\d[A-Z\d]? (\d[A-Z]{0,2})?$/.test(`${district} ${ending}`));
  const known = readings.find(({ district }) => districts.has(district));
  if (/\d/.test(joined)) return known ?? readings[0] ?? null;
  return known && postcodesLike(known).length === 1 && known.ending.length === 3 ? known : null; // or it is a name
}

const spelt = ({ district, ending }) => `${district} ${ending}`.trim();

// Return each listed postcode that begins so, with its row in the postcodes' layer, and that of its own ward.
function postcodesLike({ district, ending }) {
  return (districts.get(district) ?? []).flatMap(([place, ward, endings]) =>
    endings
      .match(/.../g)
      .filter((each) => each.startsWith(ending))
      .map((each) => ({ postcode: `${district} ${each}`, place, ward })),
  );
}

// Return the places of a layer that hold some postcodes, with how many each holds. The one with most is first.
function placesWith(found, layer) {
  const counts = new Map();
  for (const { place } of found.filter(({ place }) => place >= 0)) {
    const holder = holderIn(layer, postcodes.layer, place);
    if (holder >= 0) counts.set(holder, (counts.get(holder) ?? 0) + 1);
  }
  return [...counts].sort(([, a], [, b]) => b - a).map(([place, count]) => ({ layer, place, count }));
}

// Return what the search `offers` for a postcode. If it cannot be placed, a `message` says why.
function postcodeOffers(wanted) {
  if (!wanted) return { offers: [], message: "" };
  const found = postcodesLike(wanted);
  const inside = found.filter(({ place }) => place >= 0);
  if (!inside.length) {
    const sector = { district: wanted.district, ending: wanted.ending.charAt(0) };
    const offers = wanted.ending.length > 1 && !found.length ? postcodeOffers(sector).offers : [];
    return { offers, message: whyUnplaced(wanted, found) + (offers.length ? " These are near it:" : "") };
  }
  if (wanted.ending.length > 1) {
    const { layer } = postcodes;
    const offers = inside.map(({ postcode, place }) => ({
      name: postcode,
      kind: `postcode in ${[data.layers[layer].names[place], within(layer, place)].filter(Boolean).join(", ")}`,
      changes: { layer, place, postcode },
    }));
    return { offers: offers.sort((a, b) => alphabetical(a.name, b.name)), message: "" };
  }
  const layers = [...new Set([data.main, postcodes.layer])];
  const offers = layers
    .flatMap((layer) => placesWith(inside, layer))
    .map(({ layer, place, count }) => ({
      name: data.layers[layer].names[place],
      kind: `${data.layers[layer].noun} with ${shareOf(count, found, wanted)}`,
      changes: { layer, place, postcode: spelt(wanted) },
    }));
  return { offers, message: "" };
}

const shareOf = (count, found, wanted) =>
  `${written(count, 0)} of the ${written(found.length, 0)} postcodes in ${spelt(wanted)}`;

// "Outside" is said only where the list shows it. Some lists lack central London's districts, which end in a letter.
function whyUnplaced(wanted, found) {
  if (!postcodes) return `This atlas has no list of postcodes, so ${spelt(wanted)} cannot be found. Search by name.`;
  const touching = [...districts.keys()].filter((district) => districts.get(district).length);
  const areas = [...new Set(touching.map(areaOf))];
  const isListedOutside = found.length > 0 || districts.get(wanted.district)?.length === 0;
  const isOfOtherArea = !areas.includes(areaOf(wanted.district));
  const whole = data.title || "the area";
  if (isListedOutside || (isOfOtherArea && /\d$/.test(wanted.district))) {
    return `${spelt(wanted)} is outside ${whole}, so this atlas has no figures for it.`;
  }
  const mayBeOutside = !postcodes.hasOutside || !districts.has(wanted.district);
  const causes = ["new", "mistyped", "left out by that source", ...(mayBeOutside ? [`outside ${whole}`] : [])];
  return `${spelt(wanted)} is missing from this atlas's source of postcodes. It may be ${listOf(causes, "or")}.`;
}

// What the panel says of the postcode by which a place was found.
function postcodePanel({ postcode, layer, place }) {
  const wanted = asPostcode(postcode);
  const found = wanted ? postcodesLike(wanted) : [];
  const places = placesWith(found, layer);
  const here = places.find((each) => each.place === place);
  if (!here) return null;
  const { noun } = data.layers[layer];
  const said = (...words) => element("p", { id: "postcode" }, ...words);
  if (wanted.ending.length < 3) {
    const more = here.count < found.length ? " Type the whole postcode to be sure of the place." : "";
    return said(`This ${noun} has ${shareOf(here.count, found, wanted)}.${more}`);
  }
  const [{ ward }] = found;
  const isElsewhere = ward >= 0 && ward !== holderIn(data.main, layer, place);
  const main = data.layers[data.main].noun;
  const elsewhere = [
    ` The postcode itself is in the ${main} of `,
    isElsewhere && placeLink(data.main, ward),
    `, but each zone is counted whole with the ${main} that it fits best.`,
  ];
  return said(element("b", {}, spelt(wanted)), ` is in this ${noun}.`, ...(isElsewhere ? elsewhere : []));
}
