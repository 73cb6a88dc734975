#let data = json(bytes(sys.inputs.data))
// A line may break at an empty box, which adds no character to the text.
#let words(value) = if type(value) == str { value } else { value.join(box()) }
#let soft = luma(70)

#set document(title: data.name, author: data.site)
#set text(font: ("FiraGO", "Noto Sans", "Noto Sans CJK JP"), size: 10pt, lang: "en")
#set page(
  paper: "us-letter", flipped: true, margin: (x: 0.55in, top: 0.8in, bottom: 0.75in),
  header: text(8pt, soft)[#data.site #h(1fr) #data.running],
  footer: context text(8pt, soft)[
    #data.edition · Times are in #data.zone #h(1fr) Page #counter(page).display("1 of 1", both: true)
  ],
)
#show heading.where(level: 1): set text(21pt)
#show heading.where(level: 2): set text(13pt)
#show heading.where(level: 2): set block(above: 20pt, below: 8pt)
#show heading.where(level: 3): set text(10.5pt)

#let chart((title, svg)) = block(breakable: false)[
  #text(8.5pt, weight: "bold", title)
  #v(-7pt)
  #image(bytes(svg), format: "svg", width: 100%, alt: title)
]

// Naming at most so many of each finding's subjects.
#let findings(most) = for (problem, action, names, more) in data.findings {
  let shown = names.slice(0, calc.min(most, names.len()))
  let rest = more + names.len() - shown.len()
  let lines = shown.map(words) + if rest > 0 and most > 0 { ([and #rest more, listed inside],) }
  block(above: 12pt)[*#problem* To do: #action]
  if lines != () { block(above: 6pt, text(9pt, list(indent: 4pt, ..lines))) }
}

= #words(data.title): #data.period

#if data.correction != "" [*What changed in this revision:* #words(data.correction)]

#v(4pt)
#block(height: 1fr, layout(page => grid(
  columns: (1fr, 3.4in), gutter: 0.35in,
  layout(column => {
    let headline = text(13pt, weight: "bold", data.headline)
    let frame = if data.findings == () { 0.7pt } else { 2.2pt }
    let fits(body) = measure(body, width: column.width).height <= page.height
    let tries = (10, 6, 4, 3, 2, 1, 0).map(most => block(width: 100%, inset: 9pt, stroke: frame, headline) + findings(most))
    let best = tries.find(fits)
    if best == none { tries.last() } else { best }
  }),
  {
    set text(9pt)
    table(
      columns: (1fr, auto), align: (left, right), inset: (x: 2pt, y: 4pt), stroke: (x: none, y: 0.3pt + soft),
      ..data.figures.map(((name, value)) => (name, strong(value))).flatten(),
    )
    if data.chart != none { chart(data.chart) }
  },
)))

#block(breakable: false)[
  #set text(8.5pt)
  #context {
    let parts = query(heading.where(level: 2))
    if parts != () [*Inside:* #parts.map(part => link(part.location(), box[#part.body, page #part.location().page()])).join[ · ] \ ]
  }
  #if data.contact != "" [*Questions, or work done:* write to the communications center at #data.contact]
  #v(20pt)
  #grid(columns: (2fr, 2fr, 1fr), gutter: 0.3in, stroke: (top: 0.6pt), inset: (top: 4pt), [Reviewed by], [Signature], [Date])
  #text(7.5pt, soft)[Made by alarmd on #data.made. For auditors: its journal then ended at entry #data.head.at(0), with the hash #data.head.at(1)]
]

// Loops and plain values, since calling a function for each cell slows a long table.
#let rows(part) = table(
  columns: part.widths.map(width => width * 100%),
  align: part.numeric.map(numeric => if numeric { right } else { left }),
  inset: part.numeric.map(numeric => (left: 3pt, right: if numeric { 7pt } else { 3pt }, y: 3.5pt)),
  stroke: (x: none, top: none, bottom: 0.25pt + luma(130)),
  table.header(..part.headings.map(strong), table.hline(stroke: 0.8pt)),
  ..for row in part.rows.slice(0, part.flagged) { row.map(cell => table.cell(fill: luma(228), words(cell))) },
  ..for row in part.rows.slice(part.flagged) {
    if row.len() == row.flatten().len() { row } else { row.map(words) }
  },
)

// One row as a card: its first two cells name it, and the next two are its verdict.
#let card(headings, row, picture) = block(breakable: row.flatten().join().len() > 1500, width: 100%, stroke: 0.6pt, inset: 7pt, spacing: 7pt)[
  === #words(row.at(1)), #words(row.at(0))
  *#words(row.at(2)).* #words(row.at(3))
  #grid(
    columns: (1fr, 3.1in), gutter: 0.15in,
    grid(
      columns: (1.3fr, 1fr, 1.3fr, 1fr), column-gutter: 6pt, row-gutter: 5pt,
      ..headings.zip(row).slice(4).filter(pair => pair.at(1) != "").map(((name, value)) => (text(soft, name), words(value))).flatten(),
    ),
    if picture == none [There is no load chart, since its load in kW or its nameplate rating is not known.] else { chart(picture) },
  )
]

#if data.tables != () { pagebreak() }
#set text(8.5pt)
#for part in data.tables {
  heading(level: 2, part.title)
  if part.note != "" { block(sticky: true, below: 6pt, text(soft, part.note)) }
  if part.rows == () {
    part.empty
  } else if part.charts == none {
    rows(part)
  } else {
    for (row, picture) in part.rows.zip(part.charts) { card(part.headings, row, picture) }
  }
}
