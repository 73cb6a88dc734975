#import "style.typ": *

// Each colour is also a different grey.
#let (navy, red, amber) = (rgb("#24405f"), rgb("#a3120a"), rgb("#eaa21a"))
#let inks = (rgb("#cfe3d2"), white, amber, red)
#let view = data.overview

#let title(body) = block(
  width: 100%, above: 0pt, below: 6pt, inset: (bottom: 4pt), stroke: (bottom: 0.8pt + navy),
  text(10.5pt, navy, weight: "bold", body),
)
#let swatch(ink) = box(width: 7pt, height: 7pt, fill: ink, stroke: 0.5pt)
#let tile(label, body) = grid.cell(inset: 7pt, stroke: 0.5pt + luma(150), stack(spacing: 6pt, text(soft, label), body))

// The first that fits. The last is shrunk if need be, so that nothing ever runs off the page.
#let fitted(tries, size) = {
  let height(body) = measure(body, width: size.width).height
  let best = tries.find(body => height(body) <= size.height)
  if best != none { return block(height: size.height, best) }
  let body = block(width: size.width, tries.last())
  scale(size.height / height(body) * 99%, origin: top + left, reflow: true, body)
}

#let tiles = {
  let all = ()
  if view != none and view.states.any(state => state.at(1) > 0) {
    let states = view.states.zip(inks).map(array.flatten)
    let total = states.map(((_, n, ..)) => n).sum()
    let some = states.filter(((_, n, ..)) => n > 0)
    all.push(tile[Readiness on #view.day][#stack(
      spacing: 5pt,
      // One device among thousands still shows.
      grid(columns: some.map(((_, n, ..)) => calc.max(n, total / 120) * 1fr), rows: 10pt, stroke: 0.5pt, ..some.map(((.., ink)) => grid.cell(fill: ink)[])),
      states.map(((name, _, number, ink)) => box[#swatch(ink) #text(11pt, weight: "bold", number) #name]).join(h(1fr)),
    )])
  }
  for (name, value, change) in data.availability {
    all.push(tile(name, stack(spacing: 5pt, text(19pt, weight: "bold", value), text(8pt, change))))
  }
  if all != () { grid(columns: (1.9fr,) + (1fr,) * (all.len() - 1), gutter: 8pt, ..all) }
}

// Naming at most so many of each finding's subjects.
#let findings(most) = {
  title[What to do#if data.findings.len() > 1 [, most urgent first]]
  block(below: 9pt, text(11pt, weight: "bold", data.headline))
  for (when, problem, action, names, more) in data.findings {
    let shown = names.slice(0, calc.min(if when == "Later" { calc.ceil(most / 2) } else { most }, names.len()))
    let rest = more + names.len() - shown.len()
    let lines = shown.map(words)
    if rest > 0 and most > 0 { lines.at(-1) += text(soft)[ #h(2pt) #box[And #rest more, inside.]] }
    let (fill, ink) = if when == "Now" { (red, white) } else { (white, black) }
    block(spacing: 9pt, grid(
      columns: (28pt, 1fr), gutter: 5pt,
      box(width: 100%, fill: fill, stroke: 0.5pt + if when == "Now" { red } else { soft }, outset: (y: 2pt), radius: 2pt, align(center, text(7.5pt, ink, weight: "bold", when))),
      {
        text(9pt)[*#problem* #action]
        if lines != () { block(above: 5pt, text(8pt, list(marker: [–], body-indent: 4pt, ..lines))) }
      },
    ))
  }
}

#let changes(most) = {
  title(view.since)
  if data.caveat != "" { block(below: 6pt, text(soft, data.caveat)) }
  let row((label, count, names)) = {
    let shown = names.slice(0, calc.min(most, names.len())).map(words)
    let rest = if shown != () and count > shown.len() [, and #(count - shown.len()) more]
    (align(right, text(10pt, top-edge: 6pt, strong(str(count)))), [*#label*#if shown != () [: ]#text(8pt)[#shown.join[, ]#rest]])
  }
  if most == 0 {
    view.changes.map(((label, count, _)) => box[*#count* #lower(label)]).join[ · ]
  } else {
    grid(columns: (auto, 1fr), column-gutter: 6pt, row-gutter: 6pt, ..view.changes.map(row).flatten())
  }
}

#let locator(width, tallest) = {
  let (name, shape, marks, has-picture) = data.locator
  let height = calc.min(width / shape, tallest)
  block(below: 4pt, align(center, box(width: height * shape, height: height, stroke: 0.5pt + luma(150), clip: true, {
    if has-picture { place(image("map.png", width: 100%, height: 100%, fit: "stretch", alt: "The site's map")) }
    image(bytes(marks), format: "svg", width: 100%, height: 100%, alt: "Where the failures are")
  })))
  block(above: 4pt, below: 7pt, text(7.5pt, soft, words(name)))
}

#let places(most) = {
  if view.places == () { return [No device had a fault that put it down.] }
  let shown = view.places.slice(0, calc.min(most, view.places.len()))
  let longest = calc.max(..shown.map(((_, down, mended, _)) => down + mended))
  let bar(n, ink) = if n > 0 { box(width: 100% * n / longest, height: 6pt, fill: ink, stroke: 0.5pt + if ink == white { navy } else { ink }) }
  set text(8pt)
  grid(
    columns: (auto, 1fr, 0.32in, auto, auto), column-gutter: 5pt, row-gutter: 4.5pt,
    align: (left, left, left, right, right),
    [], [], [], text(7.5pt)[#swatch(red) Down], text(7.5pt)[#swatch(white) Mended],
    ..for (name, down, mended, number) in shown {
      (if number > 0 { strong(str(number)) }, words(name), stack(dir: ltr, bar(down, red), bar(mended, white)), strong(str(down)), str(mended))
    },
  )
  let rest = view.more_places + view.places.len() - shown.len()
  if rest > 0 { block(above: 5pt, text(soft)[and #rest more #if rest == 1 [place] else [places]]) }
}

#let figures(pad) = {
  title[The month's figures #h(1fr) #text(7.5pt, soft, weight: "regular", view.against)]
  set text(8pt)
  table(
    columns: (1fr, auto, auto), align: (left, right, left).map(side => side + horizon),
    inset: (x, _) => (left: if x > 0 { 4pt } else { 0pt }, right: 0pt, y: pad), stroke: (x: none, top: none, bottom: 0.25pt + luma(130)),
    ..for (name, value, change) in data.figures {
      if change.starts-with("was") { (name, [*#value* \ #text(7pt, soft, change)], []) } else { (name, strong(value), text(7.5pt, soft, change)) }
    },
  )
}

#let packed(..parts) = parts.pos().filter(part => part != none).map(part => block(width: 100%, spacing: 0pt, part)).join(v(13pt))

// What to do, where, and the figures. The changes and the chart go elsewhere if their own column is full.
#let columns(size) = {
  let (gap, middle, last) = (0.22in, 3.1in, 2.5in)
  let widths = (size.width - middle - last - 2 * gap, middle, last)
  let spare(n, body) = size.height - measure(body, width: widths.at(n)).height
  let changes-at = if spare(0, packed(findings(10), changes(5))) < 0pt and spare(2, packed(changes(1), figures(3pt))) > 0pt { 2 } else { 0 }
  let changes-in(n, most) = if n == changes-at { changes(calc.min(most, 5)) }
  let where(most, tallest) = {
    title[Where the failures are]
    if data.locator != none { locator(middle, tallest) }
    places(most)
  }
  // For each column, from the fullest to the shortest.
  let tries = (
    (10, 7, 5, 4, 3, 2, 1, 0).map(most => packed(findings(most), changes-in(0, most))),
    ((14, 3in), (10, 2.6in), (6, 2.2in), (6, 1.7in), (6, 1.4in)).map(each => where(..each)),
    ((5, 17pt), (5, 14pt), (5, 11pt), (5, 9pt), (5, 7pt), (5, 5pt), (4, 5pt), (3, 4.5pt), (2, 4pt), (1, 3pt)).map(((most, pad)) => packed(changes-in(2, most), figures(pad))),
  )
  let room = (spare(0, tries.at(0).first()), spare(1, tries.at(1).at(2)), spare(2, tries.at(2).at(5)) - 0.8in)
  // A quiet month leaves room for the chart to run under the first two.
  let below = calc.min(room.at(0), spare(1, tries.at(1).first())) - 13pt
  if data.charts != () and below > 1.4in {
    let wide = (width: size.width - last - gap, height: below)
    return grid(
      columns: widths, column-gutter: gap, row-gutter: 12pt,
      tries.at(0).first(), tries.at(1).first(), grid.cell(rowspan: 2, fitted(tries.at(2), (width: last, height: size.height))),
      grid.cell(colspan: 2, fitted(data.wide_charts.map(chart), wide)),
    )
  }
  let chart-at = if room.at(1) > 1.3in or calc.max(..room) < 1.1in { 1 } else { room.position(each => each == calc.max(..room)) }
  if data.charts != () {
    // Each is measured alone, since measuring every pair would take tens of megabytes.
    let needs = data.charts.map(each => size.height - spare(chart-at, chart(each)) + 14pt)
    let body = tries.at(chart-at).find(body => spare(chart-at, body) >= needs.last())
    if body == none { body = tries.at(chart-at).last() }
    let tallest = needs.position(need => need <= spare(chart-at, body))
    tries.at(chart-at) = (packed(body, chart(data.charts.at(if tallest == none { -1 } else { tallest }))),)
  }
  grid(columns: widths, gutter: gap, ..tries.zip(widths).map(((each, width)) => fitted(each, (width: width, height: size.height))))
}

#let page-one = [
  = #words(data.title): #data.period

  #if data.correction != "" [*What changed in this revision:* #words(data.correction)]

  #block(above: 9pt, below: 11pt, tiles)
  #block(height: 1fr, spacing: 9pt, layout(size => if view == none { text(13pt, weight: "bold", data.headline) } else { columns(size) }))

  #block(breakable: false, spacing: 0pt)[
    #set text(7.5pt)
    #set par(leading: 4pt)
    #context {
      let parts = query(heading.where(level: 2))
      if parts != () [*Inside:* #parts.map(part => link(part.location(), box[#part.body, page #part.location().page()])).join[ · ] \ ]
    }
    #if data.contact != "" [*Questions, or work done:* write to the communications center at #data.contact]
    #block(above: 22pt, below: 6pt, grid(columns: (2fr, 2fr, 1fr), gutter: 0.3in, stroke: (top: 0.6pt), inset: (top: 4pt), [Reviewed by], [Signature], [Date]))
    #text(7pt, soft)[Made by alarmd on #data.made. For auditors: its journal then ended at entry #data.head.at(0), with the hash #data.head.at(1)]
  ]
]
