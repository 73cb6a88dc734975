#import "style.typ": *
#import "page_one.typ": page-one
#import "tables.typ": tables
#show: paper

#set document(title: data.name, author: data.site)
#set page(
  header: text(8pt, soft)[#data.site #h(1fr) #data.running],
  footer: context text(8pt, soft)[
    #data.edition · Times are in #data.zone #h(1fr) Page #counter(page).display("1 of 1", both: true)
  ],
)

#page-one

#if data.tables != () { pagebreak() }
#tables(data.tables)

// A long report's pages were set beforehand. Each heading is given again, unseen, for its bookmark.
#for (file, number, headings) in data.pages {
  page(background: image(file, page: number, width: 100%), for (level, title, y) in headings {
    place(dy: y * 1pt - 0.75in, hide(heading(level: level, title)))
  })
}
