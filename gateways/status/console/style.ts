export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --text: #1a1f27; --faint: #59626f; --line: #dde1e7;
  --good: #17693a; --good-back: #e5f5ea; --bad: #b3261e; --bad-back: #fdecea;
  --c0: #1d63c9; --c1: #c25600; --c2: #12805c; --c3: #9440c4; --c4: #6b7280;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #11141a; --card: #1a1f27; --text: #e6e9ee; --faint: #9ba5b4; --line: #313845;
    --good: #7fdba0; --good-back: #14291c; --bad: #ff9c94; --bad-back: #3a1a19;
    --c0: #6cabff; --c1: #ffa552; --c2: #4fd1a5; --c3: #d29bf5; --c4: #a3abb8;
  }
}
* { box-sizing: border-box; }
[hidden], .locked .figures { display: none !important; }
html { scroll-padding-top: 5rem; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 78rem; margin: 0 auto; padding: 1.1rem 1rem 3rem; background: var(--page); color: var(--text); }
h1 { font-size: 1.45rem; margin: 0; }
h2 { font-size: 1.05rem; margin: 0 0 0.5rem; }
h3 { font-size: 0.95rem; margin: 1.1rem 0 0.3rem; }
h1, p, li, dd, td { overflow-wrap: anywhere; }
p { margin: 0; }
code, pre, dd { font: 0.85rem/1.45 ui-monospace, monospace; }
:focus-visible { outline: 2px solid var(--c0); outline-offset: 2px; }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
.note, small, header p, th, dt, label, .columns, #who { color: var(--faint); font-size: 0.85rem; font-weight: normal; }
.note:not(:empty) { margin-top: 0.5rem; }
small { display: block; }
.bad { color: var(--bad); }
.good { color: var(--good); }

button, input, select { font: inherit; color: var(--text); background: var(--card); border: 1px solid var(--c4); border-radius: 6px; padding: 0.3rem 0.6rem; min-height: 2.1rem; }
:is(input, select):focus-visible { outline-offset: -1px; }
::placeholder { color: var(--faint); opacity: 0.85; }
button { cursor: pointer; white-space: nowrap; }
button.main { background: var(--c0); border-color: var(--c0); color: var(--card); }
input[type=checkbox] { min-height: 0; width: 1.1rem; height: 1.1rem; margin: 0; }
.check { display: flex; gap: 0.4rem; align-items: center; padding: 0.4rem 0; }
.buttons { display: flex; flex-wrap: wrap; gap: 0.5rem; margin-top: 0.6rem; }

header { display: flex; justify-content: space-between; align-items: start; gap: 1rem; }
#account { display: flex; flex-wrap: wrap; justify-content: end; align-items: center; gap: 0.2rem 0.6rem; }
nav { display: flex; flex-wrap: wrap; gap: 0 1.1rem; margin: 0.4rem 0 0.5rem; }
nav a { color: var(--c0); padding: 0.3rem 0; text-decoration: none; }
nav a:hover { text-decoration: underline; }
#lost, #health > * { margin: 0; padding: 0.55rem 0.9rem; border-radius: 8px; border: 1px solid var(--line); background: var(--card); }
#health > .good { background: var(--good-back); border-color: transparent; }
#health > .bad { background: var(--bad-back); border-color: transparent; padding-left: 1.8rem; }
#lost { position: sticky; top: 0.4rem; z-index: 1; background: var(--bad); color: var(--card); font-weight: 600; }
.lost #health { display: none; }
.lost #figures, .lost #admin { filter: grayscale(1); opacity: 0.7; }

section { margin-top: 1rem; padding: 0.8rem 0.9rem; background: var(--card); border: 1px solid var(--line); border-radius: 8px; min-width: 0; }
#overview { padding: 0; background: none; border: 0; }
.bar { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: center; gap: 0.4rem 1rem; margin-bottom: 0.5rem; }
.bar h2 { margin: 0; }
.pair { display: grid; grid-template-columns: 3fr 2fr; gap: 0 0.75rem; }
#range { display: flex; margin: 0; padding: 0; border: 0; }
#range label { position: relative; padding: 0.4rem 0.7rem; border-radius: 6px; cursor: pointer; }
#range input { position: absolute; inset: 0; width: 100%; min-height: 0; margin: 0; opacity: 0; cursor: pointer; }
#range label:has(:checked) { background: var(--c0); color: var(--card); }
#range label:has(:focus-visible) { outline: 2px solid var(--c0); outline-offset: 2px; }

#charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(17rem, 100%), 1fr)); gap: 0.75rem; }
figure { display: flex; flex-direction: column; margin: 0; padding: 0.6rem 0.8rem 0.4rem; background: var(--card); border: 1px solid var(--line); border-radius: 8px; font-variant-numeric: tabular-nums; }
figcaption { display: flex; justify-content: space-between; align-items: baseline; gap: 0.5rem; font-weight: 600; font-size: 0.9rem; }
figcaption small { font-size: 0.75rem; white-space: nowrap; }
.legend { flex: 1; display: flex; flex-wrap: wrap; align-content: start; gap: 0 0.8rem; min-height: 1.25rem; margin: 0.1rem 0 0.7rem; font-size: 0.8rem; color: var(--faint); }
.legend b { color: var(--text); }
.legend span::before { content: ''; display: inline-block; width: 0.7rem; margin-right: 0.3rem; border-top: 3px solid var(--series); vertical-align: middle; }
.legend .s1::before, .legend .s3::before { border-top-style: dotted; }
.plot { display: grid; grid-template: 5rem auto / max-content 1fr; gap: 0.2rem 0.4rem; font-size: 0.72rem; color: var(--faint); }
.y, .x { display: flex; justify-content: space-between; }
.y { flex-direction: column-reverse; margin: -0.5em 0; line-height: 1; text-align: right; }
.x { grid-column: 2; }
svg { width: 100%; height: 100%; overflow: visible; touch-action: pan-y; }
path { fill: none; stroke: var(--series); stroke-width: 1.75; stroke-linecap: round; stroke-linejoin: round; vector-effect: non-scaling-stroke; }
path.s1, path.s3 { stroke-dasharray: 3 3; }
path.dots { stroke-width: 4; stroke-dasharray: none; }
path.grid { stroke: var(--line); stroke-width: 1; }
path.cursor { stroke: var(--faint); stroke-width: 1; }
.s0 { --series: var(--c0); } .s1 { --series: var(--c1); } .s2 { --series: var(--c2); } .s3 { --series: var(--c3); } .s4 { --series: var(--c4); }

table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.3rem 0 0.3rem 1rem; text-align: left; vertical-align: baseline; }
th { white-space: nowrap; }
td { border-top: 1px solid var(--line); }
td, td small, summary span { unicode-bidi: isolate; overflow: hidden; }
tr > :first-child { padding-left: 0; }
:is(#refusals, #evictions, #groups) tr > :nth-child(n+2), #clients tr > :nth-child(n+3), #peers tr > :nth-child(n+4) { text-align: right; white-space: nowrap; }

#filter { display: grid; grid-template-columns: 2fr repeat(6, 1fr); gap: 0.4rem 0.6rem; }
#filter :is(input, select), #secret { display: block; width: 100%; }
#tail-note { min-height: 1.3rem; margin: 0.5rem 0 0.2rem; }
#tail-note.bad, #admin-note.bad { color: var(--bad); }
.columns, summary { display: grid; grid-template-columns: 7.5rem 4rem 4rem 5.5rem minmax(0, 1fr); gap: 0 0.6rem; padding: 0.3rem 0 0.3rem 1.1rem; align-items: baseline; }
#quarantine summary { grid-template-columns: 7.5rem 8rem 8rem minmax(0, 1fr); }
details { border-top: 1px solid var(--line); }
summary { position: relative; cursor: pointer; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
summary::-webkit-details-marker { display: none; }
summary::before { content: ''; position: absolute; left: 0.15rem; top: 0.75rem; border: 0.28rem solid transparent; border-left: 0.4rem solid var(--faint); border-right: 0; }
[open] > summary::before { rotate: 90deg; }
summary:hover { background: var(--page); }
summary span { text-overflow: ellipsis; white-space: nowrap; }
summary span:not(:last-child) { color: var(--faint); }
pre { margin: 0.2rem 0 0.6rem; padding: 0.6rem; max-height: 32rem; overflow: auto; white-space: pre-wrap; word-break: break-all; background: var(--page); border-radius: 6px; }
details .buttons { margin: 0 0 0.6rem; }
#find { width: 15rem; }
#more { margin-top: 0.5rem; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.2rem 1.25rem; align-items: baseline; margin: 0; }
dd { margin: 0; user-select: all; }
dialog { width: 30rem; max-width: calc(100% - 2rem); padding: 1.1rem; border: 1px solid var(--line); border-radius: 10px; background: var(--card); color: var(--text); }
dialog::backdrop { background: #0008; }
dialog label, #sign-in-fault:not(:empty) { display: block; margin-top: 0.7rem; }

@media (max-width: 62rem) {
  #filter { grid-template-columns: repeat(3, 1fr); }
  #filter > :first-child { grid-column: 1 / -1; }
}
@media (max-width: 44rem) {
  body { padding: 0.8rem 0.6rem 2rem; }
  .pair, dl { display: block; }
  #account { flex: none; flex-direction: column-reverse; align-items: end; }
  dd { margin-bottom: 0.4rem; }
  nav { gap: 0 0.75rem; font-size: 0.85rem; }
  button, input, select { min-height: 2.6rem; font-size: 1rem; }
  #filter { grid-template-columns: 1fr 1fr; }
  .columns, :is(#peers, #groups, #clients, #lists) thead { display: none; }
  summary, #quarantine summary { display: flex; flex-wrap: wrap; }
  summary span { max-width: 100%; }
  summary span:not(:last-child) { font-size: 0.8rem; }
  summary span:last-child { width: 100%; }
  :is(#peers, #groups, #clients, #lists) tr { display: flex; flex-wrap: wrap; gap: 0.1rem 1rem; padding: 0.45rem 0; border-top: 1px solid var(--line); }
  :is(#peers, #groups, #clients, #lists) tr > td { padding: 0; border: 0; text-align: left !important; }
  :is(#peers, #groups, #clients, #lists) td:first-child { width: 100%; }
  :is(#peers, #groups, #clients, #lists) td + td::before { content: attr(data-label); display: block; color: var(--faint); font-size: 0.75rem; }
}
`;
