// Some pages of a long report, with no header or footer. Its markers say where headings and rows fell.
#import "style.typ": *
#import "tables.typ": tables
#show: paper

#tables(data.tables)
#metadata(none)
