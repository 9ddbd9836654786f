"""Results as files to look at: the HTML page, and the picture of `pvjax fit --plot`.

`page.write_report` has `inputs` sort the tables and find their measured points. Each module of
`sections/` then makes one part of the page from what `pvjax.plot.prepare` computes. A part is
`markup.Html`, which escapes users' text and carries the data of its charts. `packing` compresses
those data, and the scripts in `assets/` unpack and draw them in the browser.
"""
