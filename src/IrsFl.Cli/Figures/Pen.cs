using OxyPlot;

namespace IrsFl.Cli.Figures;

/// <summary>How a curve looks. Each colour has a marker of its own, so that curves stay apart in grey too.</summary>
internal readonly record struct Pen(int ColourNumber, int DashNumber)
{
    public const double Thickness = 1.6;
    public const int DashCount = 5;

    // Okabe and Ito's colours, which stay apart under colour blindness, and two more.
    private static readonly OxyColor[] Colours =
    [
        .. "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #8C8C00 #777777".Split(' ').Select(OxyColor.Parse),
    ];
    private static readonly (MarkerType Type, double Size)[] Markers =
    [
        (MarkerType.Circle, 3),
        (MarkerType.Square, 2.7),
        (MarkerType.Triangle, 3.4),
        (MarkerType.Diamond, 2.8),
        (MarkerType.Cross, 4),
        (MarkerType.Plus, 4),
        (MarkerType.Star, 4),
        (MarkerType.Circle, 1.8),
        (MarkerType.Square, 1.6),
    ];
    private static readonly double[]?[] Patterns = [null, [6, 3], [1.6, 2.4], [8, 2.5, 1.6, 2.5], [12, 4]];

    /// <summary>Grey and dotted, for what the other curves are measured against.</summary>
    public static Pen Reference { get; } = new(8, 2);

    public OxyColor Colour => Colours[ColourNumber % Colours.Length];

    public (MarkerType Type, double Size) Marker => Markers[ColourNumber % Markers.Length];

    public OxyColor MarkerFill => DashNumber % 2 == 0 ? Colour : OxyColors.White;

    /// <summary>Null for a solid line. Colours that come round again take other patterns.</summary>
    public double[]? Dashes => Patterns[(DashNumber + (2 * (ColourNumber / Colours.Length))) % DashCount];
}
