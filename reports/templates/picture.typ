// An uploaded map, paled so that the marks on it stand out.
#let (width, height) = json("data.json")
#set text(font: "FiraGO")
#set page(width: width * 1pt, height: height * 1pt, margin: 0pt, fill: white)
#place(image(read("upload", encoding: none), width: 100%, height: 100%, fit: "stretch"))
#place(rect(width: 100%, height: 100%, fill: white.transparentize(75%)))
