#let data = json(bytes(sys.inputs.data))
#let words(value) = if type(value) == str { value } else { value.join(h(0pt)) }
#let soft = luma(70)

#set document(title: data.name, author: data.site)
#set text(font: ("FiraGO", "Noto Sans CJK JP"), size: 10pt, lang: "en")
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

= #words(data.title): #words(data.period)

#if data.correction != "" [*What changed in this revision:* #words(data.correction)]

#v(4pt)
#grid(
  columns: (1fr, 3.3in), gutter: 0.35in,
  {
    block(width: 100%, inset: 9pt, stroke: if data.findings == () { 0.7pt } else { 2.2pt }, text(13pt, weight: "bold", words(data.headline)))
    set text(if data.findings.len() > 5 { 8.5pt } else { 10pt })
    enum(tight: false, spacing: 1.1em, ..data.findings.map(((problem, action)) => [#words(problem) \ *To do: #action*]))
  },
  {
    table(
      columns: (1fr, auto), align: (left, right), inset: (x: 2pt, y: 4.5pt), stroke: (x: none, y: 0.3pt + soft),
      ..data.figures.map(((name, value)) => (name, strong(value))).flatten(),
    )
    if data.chart != none { chart(data.chart) }
  },
)

#v(1fr)
#block(breakable: false)[
  #grid(
    columns: (2fr, 2fr, 1fr), gutter: 0.3in, stroke: (top: 0.6pt), inset: (top: 4pt),
    ..([Reviewed by], [Signature], [Date]).map(text.with(8.5pt)),
  )
  #text(7.5pt, soft)[Made by alarmd on #data.made. Journal head, entry #data.head.at(0): #data.head.at(1)]
]

#let rows(part) = table(
  columns: part.shares.map(share => share * 1fr),
  align: part.numeric.map(numeric => if numeric { right } else { left }),
  inset: (x: 3pt, y: 4pt),
  stroke: (_, y) => (bottom: if y == 0 { 0.8pt } else { 0.25pt + luma(130) }),
  fill: (_, y) => if 0 < y and y <= part.flagged { luma(228) },
  table.header(..part.headings.map(strong)),
  ..part.rows.map(row => row.map(words)).flatten(),
)

// One row as a card: its first two cells name it, and the next two are its verdict.
#let card(headings, row, picture) = block(breakable: row.at(0).len() > 400, width: 100%, stroke: 0.6pt, inset: 8pt)[
  === #words(row.at(0)): #words(row.at(1))
  *#words(row.at(2)).* #words(row.at(3))
  #grid(
    columns: (1fr, 3.7in), gutter: 0.25in,
    grid(
      columns: (1.15fr, 1fr, 1.15fr, 1fr), column-gutter: 8pt, row-gutter: 6pt,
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
