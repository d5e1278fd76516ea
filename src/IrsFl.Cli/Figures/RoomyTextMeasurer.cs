using OxyPlot;

namespace IrsFl.Cli.Figures;

/// <summary>OxyPlot measures text as Helvetica, and browsers often draw a wider font. This leaves room for those.</summary>
internal sealed class RoomyTextMeasurer() : PdfRenderContext(1, 1, OxyColors.White)
{
    public override OxySize MeasureText(string text, string? fontFamily, double fontSize, double fontWeight) =>
        new(0.64 * fontSize * (text?.Length ?? 0), 1.25 * fontSize);
}
