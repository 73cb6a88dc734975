#import "style.typ": *

// Loops and plain values, since calling a function for each cell slows a long table.
#let rows(part) = table(
  columns: part.widths.map(width => width * 100%),
  align: part.numeric.map(numeric => if numeric { right } else { left }),
  inset: part.numeric.map(numeric => (left: 3pt, right: if numeric { 7pt } else { 3pt }, y: 3.5pt)),
  stroke: (x: none, top: none, bottom: 0.25pt + luma(130)),
  table.header(..part.headings.map(strong), table.hline(stroke: 0.8pt)),
  ..for (n, row) in part.rows.enumerate() {
    let cells = if row.len() == row.flatten().len() { row } else { row.map(words) }
    if n >= part.marked_from { cells.at(0) = metadata(n) + cells.at(0) }
    if n < part.flagged or n in part.tall {
      cells.map(table.cell.with(fill: if n < part.flagged { luma(228) }, breakable: n in part.tall))
    } else { cells }
  },
)

// One row as a card: its first two cells name it, and the next two are its verdict.
#let card(headings, row, picture, tall, mark) = block(breakable: tall, width: 100%, stroke: 0.6pt, inset: 7pt, spacing: 7pt)[
  #mark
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

#let tables(parts) = for part in parts {
  set table.cell(breakable: false)
  if part.title != "" { heading(level: 2, part.title) }
  if part.note != "" { block(sticky: true, below: 6pt, text(soft, part.note)) }
  if part.rows == () {
    part.empty
  } else if part.charts == none {
    rows(part)
  } else {
    for (n, row) in part.rows.enumerate() {
      card(part.headings, row, part.charts.at(n), n in part.tall, if n >= part.marked_from { metadata(n) })
    }
  }
}
