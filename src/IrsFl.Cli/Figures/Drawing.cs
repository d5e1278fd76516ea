using OxyPlot;

namespace IrsFl.Cli.Figures;

/// <summary>A picture that any renderer can draw at any width, and the numbers in it. Its units are a report's pixels.</summary>
internal abstract class Drawing
{
    public const double FontSize = 13;
    public const string FontFamily = "Arial, Liberation Sans, Helvetica, sans-serif";

    /// <summary>In a report.</summary>
    public double Width { get; init; } = 560;

    /// <summary>The header, and then a row for each point.</summary>
    public abstract IEnumerable<object?[]> Rows();

    public abstract double HeightAt(double width, IRenderContext measurer);

    public abstract void Draw(IRenderContext canvas, double width);

    /// <summary>What a browser shows under the pointer.</summary>
    public virtual IEnumerable<(OxyRect Area, string Text)> Tooltips(double width) => [];
}
