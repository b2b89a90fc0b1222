// What the reader has chosen to see, kept in the address's query so that Back, a reload and a shared link all show it.
// The fragment is left to the links to sections.
"use strict";

const VIEW = new URLSearchParams(location.search);

// Change some settings of the view. One that is null has its default, and leaves the address.
function remember(settings = {}) {
  for (const [key, value] of Object.entries(settings)) {
    if (value === null) VIEW.delete(key);
    else VIEW.set(key, value);
  }
  for (const link of document.querySelectorAll('a[href^="pairs/"]')) {
    link.setAttribute("href", withWayBack(link.getAttribute("href").split("?")[0], link));
  }
  const address = Object.assign(new URL(location.href), { search: VIEW });
  try {
    if (address.href !== location.href) history.replaceState(null, "", address);
  } catch (error) {
    // A viewer that embeds the page may forbid this, and the page must still follow its controls.
    if (error.name !== "SecurityError") throw error;
  }
}

// Going back over a link to a section changes the address, but not what the page shows.
addEventListener("popstate", () => remember());

// A pair's page is told the view and the section that it was opened from, for its links to the scan's page.
const withWayBack = (page, origin) => `${page}?${new URLSearchParams({ section: origin.closest("section").id, view: VIEW })}`;

for (const link of document.querySelectorAll('a[href^="../index.html"]')) {
  link.search = VIEW.get("view") ?? "";
  link.hash ||= VIEW.get("section") ?? "";
}

// The address gives a choice by `name`, which unlike its `value` means the same after the scan is run again.
function addChoice(menu, text, value, name) {
  menu.appendChild(new Option(text, value)).dataset.name = name;
}

// Set a filled menu from the address, and keep the address in step with it. The first choice is the default.
function bindMenu(menu, changed) {
  // A browser would otherwise restore the menu by itself, after the plot has been drawn from it.
  menu.autocomplete = "off";
  const wanted = VIEW.get(menu.id);
  const index = wanted === null ? 0 : [...menu.options].findIndex((option) => option.dataset.name === wanted);
  menu.selectedIndex = Math.max(index, 0);
  const note = element("p", `The address asks for “${wanted}”, which is not a choice in this scan.`, { className: "alert" });
  if (index < 0) menu.closest("section > *").after(note);
  menu.addEventListener("change", () => {
    note.remove();
    remember({ [menu.id]: menu.selectedIndex ? menu.selectedOptions[0].dataset.name : null });
    changed();
  });
}
