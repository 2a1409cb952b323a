// The page is the same for every relay and every visitor. Its scripts fill it in, and only ever with text.

const table = (id: string, ...headings: string[]): string => `<table id="${id}">
<thead><tr>${headings.map((heading) => `<th scope="col">${heading}`).join('')}</thead><tbody></tbody>
</table>
<p class="note" id="${id}-note"></p>`;

const field = (label: string, name: string, more: string): string =>
  `<label>${label} <input name="${name}" autocomplete="off" autocapitalize="off" spellcheck="false" ${more}></label>`;

export const PAGE: string = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Aether Relay</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="status.css">
<script type="module" src="status.js"></script>
<header>
<div><h1 id="name">Aether Relay</h1><p id="description"></p><p id="about"></p></div>
<div id="account"><span id="who"></span><button id="open-sign-in">Sign in</button><button id="sign-out" hidden>Sign out</button></div>
</header>
<nav aria-label="Sections">
<a href="#overview" class="figures">Overview</a><a href="#refused" class="figures">Refusals</a>
<a href="#network" class="figures">Peers</a><a href="#work" class="figures">Groups</a>
<a href="#tail" class="figures">Events</a><a href="#admin" id="admin-link" hidden>Admin</a><a href="#connect">Connect</a>
</nav>
<p id="lost" role="alert" hidden></p>
<main>
<noscript>This page needs JavaScript. <a href="v1/console">v1/console</a> has its figures as JSON.</noscript>
<div id="health" role="status"></div>
<div id="figures" class="figures">
<section id="overview" aria-labelledby="overview-title">
<div class="bar"><h2 id="overview-title">Overview</h2>
<fieldset id="range"><legend class="unseen">Time range</legend>
<label><input type="radio" name="range" value="5m">5 minutes</label><label><input type="radio" name="range" value="1h">1 hour</label><label><input type="radio" name="range" value="24h">24 hours</label>
</fieldset></div>
<div id="charts"></div>
<p class="note" id="store"></p>
</section>
<div class="pair">
<section id="refused"><h2>Refusals by reason</h2>${table('refusals', 'Reason', 'In this range', 'Since start')}</section>
<section><h2>Connections closed by the relay</h2>${table('evictions', 'Reason', 'Since start')}</section>
</div>
<section id="network"><h2>Peers</h2>${table('peers', 'Peer', 'Direction', 'State', 'Lag', 'Unsent events')}</section>
<section id="work"><h2>Durable groups</h2>${table('groups', 'Group', 'Members', 'Backlog', 'In work', 'To retry', 'Dead')}</section>
<section id="tail">
<div class="bar"><h2>Events</h2><label class="check"><input type="checkbox" id="paused"> Pause</label></div>
<form id="filter" role="search" aria-label="Events">
${field('Search', 'search', 'type="search" placeholder="words in the content"')}
<label>Protocol <select name="protocol"><option value="">any<option>aether<option>nostr<option>anp2</select></label>
${field('Kinds', 'kinds', 'placeholder="1, 7"')}
${field('Author', 'author', 'placeholder="hex prefix, npub"')}
${field('Tag', 'tag', 'placeholder="t=robotics"')}
${field('Event id', 'id', 'placeholder="hex, note"')}
${field('Before', 'until', 'placeholder="2h, 2026-01-31"')}
</form>
<p class="note" id="tail-note" role="status"></p>
<div class="columns" aria-hidden="true"><span>Time</span><span>Protocol</span><span>Kind</span><span>Author</span><span>Content</span></div>
<div id="events"></div>
<button id="more" hidden>Show more</button>
</section>
</div>
<div id="admin" hidden>
<section>
<div class="bar"><h2>Admin</h2>${field('Find', 'find', 'id="find" type="search" maxlength="256" placeholder="address, key, id, reason"')}</div>
<p class="note" id="admin-note" role="status" tabindex="-1"></p>
<h3>Connected clients</h3>${table('clients', 'Address and keys', 'Gateway', 'Connected', 'Subscriptions', 'Unsent')}
<h3>Lists</h3>${table('lists', 'Entry', 'List', 'Reason')}
<h3>Quarantine</h3><div id="quarantine"></div><p class="note" id="quarantine-note"></p>
</section>
</div>
<section id="connect"><h2>Connect</h2><dl id="addresses"></dl></section>
</main>
<dialog id="sign-in" aria-labelledby="sign-in-title">
<form id="sign-in-form">
<h2 id="sign-in-title">Sign in</h2>
<p id="sign-in-why"></p>
<label>Secret key <input id="secret" type="password" autocomplete="off" required placeholder="hex or nsec"></label>
<p class="note">Paste what is in the key's file, and not the public key. It stays in this tab until you sign out or reload. Only signatures are sent.</p>
<p class="note" id="plain-http" hidden>This page came over plain HTTP, so use it only on a network that you trust.</p>
<p id="sign-in-fault" class="bad" role="alert"></p>
<div class="buttons"><button class="main">Use this key</button><button type="button" id="extension">Use a Nostr extension</button><button type="button" id="cancel">Cancel</button></div>
</form>
</dialog>
</html>
`;
