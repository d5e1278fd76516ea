namespace IrsFl.Cli.Figures;

/// <summary>One column of an IEEE paper, in which a drawing's text is 8 pt.</summary>
internal static class Column
{
    public const double WidthPt = 3.5 * 72;
    public const double PointsPerUnit = 8 / Drawing.FontSize;

    /// <summary>In a drawing's units.</summary>
    public const double Width = WidthPt / PointsPerUnit;
}
