using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Figures;

/// <summary>What a paper needs of a figure: the picture at a column's width, its numbers and its caption.</summary>
internal static class FigureFiles
{
    public static string[] Paths(string folder, string name) =>
        Array.ConvertAll([".svg", ".pdf", ".csv", "-caption.tex"], ending => Path.Combine(folder, name + ending));

    public static OutputFile[] Of(Figure figure, string folder)
    {
        var paths = Paths(folder, figure.Name);
        var pdf = PdfCanvas.Render(figure.Drawing);
        return
        [
            Text(paths[0], Svg.ForPrint(figure.Drawing)),
            new OutputFile(paths[1], draft => AtomicFile.Write(draft, stream => stream.Write(pdf))),
            Text(paths[2], CsvTable.Format(figure.Drawing.Rows())),
            Text(paths[3], Latex.Caption(figure.FullCaption)),
        ];
    }

    public static OutputFile Text(string path, string text) => new(path, draft => AtomicFile.WriteText(draft, text));
}
