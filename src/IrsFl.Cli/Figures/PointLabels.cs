using OxyPlot;
using OxyPlot.Annotations;

namespace IrsFl.Cli.Figures;

/// <summary>Small texts to the right of a chart's points. Those that would hide one another are stacked.</summary>
internal sealed class PointLabels : Annotation
{
    private const double LineHeight = 11;
    private const double CrossRadius = 5;
    private static readonly OxyColor Veil = OxyColor.FromAColor(190, OxyColors.White);

    public List<(DataPoint Point, string Text, OxyColor Colour, bool IsCrossed)> Labels { get; } = [];

    public override void Render(IRenderContext rc)
    {
        foreach (var column in Labels.GroupBy(label => label.Point.X))
        {
            var lowestFreeY = PlotModel.PlotArea.Bottom - (LineHeight / 2);
            foreach (var (point, text, colour, isCrossed) in column.OrderBy(label => label.Point.Y))
            {
                var at = Transform(point);
                // Just under the point, where a rising line leaves room.
                var y = Math.Min(at.Y + (LineHeight / 2), lowestFreeY);
                lowestFreeY = y - LineHeight;
                rc.FillRectangle(new OxyRect(at.X + 6, y - (LineHeight / 2), 29, LineHeight), Veil, EdgeRenderingMode);
                var start = new ScreenPoint(at.X + 7, y);
                rc.DrawText(start, text, colour, ActualFont, 10, verticalAlignment: VerticalAlignment.Middle);
                if (isCrossed)
                {
                    rc.DrawMarker(at, MarkerType.Cross, null, CrossRadius, colour, OxyColors.Black, 1.5, EdgeRenderingMode);
                }
            }
        }
    }
}
