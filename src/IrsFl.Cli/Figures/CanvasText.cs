using OxyPlot;

namespace IrsFl.Cli.Figures;

internal static class CanvasText
{
    /// <summary>Plain black text, whose middle is level with the point.</summary>
    public static void Write(
        this IRenderContext canvas,
        ScreenPoint at,
        string text,
        HorizontalAlignment alignment = HorizontalAlignment.Left,
        double rotationDeg = 0
    ) =>
        canvas.DrawText(
            at,
            text,
            OxyColors.Black,
            Drawing.FontFamily,
            Drawing.FontSize,
            FontWeights.Normal,
            rotationDeg,
            alignment,
            VerticalAlignment.Middle
        );
}
