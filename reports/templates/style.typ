#let data = json("data.json")
// A line may break at an empty box, which adds no character to the text.
#let words(value) = if type(value) == str { value } else { value.join(box()) }
#let soft = luma(70)

#let paper(body) = {
  set text(font: ("FiraGO", "Noto Sans", "Noto Sans CJK JP"), size: 8.5pt, lang: "en")
  set page(paper: "us-letter", flipped: true, margin: (x: 0.55in, top: 0.75in, bottom: 0.7in))
  show heading.where(level: 1): set text(20pt)
  show heading.where(level: 2): set text(13pt)
  show heading.where(level: 2): set block(above: 20pt, below: 8pt)
  show heading.where(level: 3): set text(10.5pt)
  body
}

#let chart((title, svg)) = block(breakable: false)[
  #block(below: 4pt, text(8.5pt, weight: "bold", title))
  #image(bytes(svg), format: "svg", width: 100%, alt: title)
]
