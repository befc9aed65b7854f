// The page's state, and its address, such as atlas.html#outcome=unsafe&place=Armley. Each can be made from the other.

// Things go by their names, and not their numbers, so that a link still holds after the atlas is made again.
function addressOf(state) {
  const { key, names, codes } = data.layers[state.layer];
  const name = names[state.place];
  const hasNamesake = names.indexOf(name) !== names.lastIndexOf(name);
  const settings = {
    outcome: data.outcomes.length > 1 && data.outcomes[state.outcome].key,
    areas: state.layer !== data.main && key,
    place: hasNamesake ? codes[state.place] : name,
    postcode: state.postcode,
    colour: state.view,
    map: state.extent?.map((side) => Number(side.toPrecision(6))).join("_"),
    open: state.open.join("_"),
    table: state.listed !== data.main && data.layers[state.listed].key,
    sort: state.sort,
    order: state.falling && "falling",
  };
  return `#${new URLSearchParams(Object.entries(settings).filter(([, value]) => value))}`;
}

function stateFrom(address) {
  const settings = new URLSearchParams(address.slice(address.indexOf("#") + 1));
  const lacking = [];
  const rowOf = (setting, ...lists) => {
    const wanted = settings.get(setting);
    const isAlike = (name) => name.toLowerCase() === wanted?.toLowerCase();
    const rows = lists.flatMap((list) => [list?.indexOf(wanted), list?.findIndex(isAlike)]);
    const row = rows.find((at) => at >= 0);
    if (wanted && row === undefined) lacking.push(`“${wanted}”`);
    return row;
  };
  const keysOf = (things) => things.map(({ key }) => key);
  const outcome = rowOf("outcome", keysOf(data.outcomes)) ?? 0;
  const layer = rowOf("areas", keysOf(data.layers)) ?? data.main;
  const views = keysOf(viewsOf(data.outcomes[outcome]));
  const extent = settings.get("map")?.split("_").map(Number) ?? [];
  const isExtent = extent.length === 4 && extent.every(Number.isFinite) && extent[2] > extent[0];
  const state = {
    outcome,
    view: views[rowOf("colour", views)] ?? "", // the key of what colours the map; blank for the outcome's first view
    layer,
    place: rowOf("place", data.layers[layer].names, data.layers[layer].codes) ?? null, // a row of that layer
    postcode: settings.get("postcode") ?? "", // whole or part, by which the place was found
    extent: isExtent ? extent : null, // west, south, east and north; null to fit the place, or else the whole area
    open: settings.get("open")?.split("_") ?? [], // the panel's sections that are open
    listed: rowOf("table", keysOf(data.layers)) ?? data.main, // the table's layer
    sort: settings.get("sort") ?? "", // the heading that the table is sorted by; blank for its names
    falling: settings.get("order") === "falling",
    notice: "", // why this is not quite what was asked for; it is no part of the address
  };
  if (state.postcode && !settings.has("place")) {
    const { offers, message } = postcodeOffers(asPostcode(state.postcode));
    Object.assign(state, message ? { notice: message } : offers[0]?.changes);
  }
  if (lacking.length) {
    state.notice = `The link names ${listOf(lacking)}, which this atlas lacks. So this is not the view that was sent.`;
  }
  return state;
}
