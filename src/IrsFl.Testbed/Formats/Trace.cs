using System.Numerics;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>A complex response over rising frequencies. The source is how errors name it.</summary>
internal sealed partial record Trace(string Source, double[] FrequenciesHz, Complex[] Values)
{
    private const int LimitMebibytes = 64;

    // Covers the rounding of a frequency written in another unit.
    private const double RelativeTolerance = 1e-12;

    /// <summary>Reads one parameter from an analyser's file. Without a name it is S11, or a table's only trace.</summary>
    public static Trace Read(string path, string? parameter)
    {
        var text = InputFile.ReadText(path, LimitMebibytes);
        return TouchstoneExtension().IsMatch(path) || TouchstoneOptionLine().IsMatch(text)
            ? TouchstoneReader.Read(path, text, parameter ?? "S11")
            : TraceTableReader.Read(path, text, parameter);
    }

    public static double? HertzPer(string unit) =>
        unit.ToUpperInvariant() switch
        {
            "HZ" => 1,
            "KHZ" => 1e3,
            "MHZ" => 1e6,
            "GHZ" => 1e9,
            _ => null,
        };

    /// <summary>Interpolates magnitude and phase, the phase the short way round. Never extrapolates.</summary>
    public Complex At(double frequencyHz)
    {
        var (lowHz, highHz) = (FrequenciesHz[0], FrequenciesHz[^1]);
        if (!(frequencyHz >= lowHz * (1 - RelativeTolerance) && frequencyHz <= highHz * (1 + RelativeTolerance)))
        {
            throw new InvalidInputException(
                Invariant(
                    $"{Source} covers {lowHz / 1e9:G9} to {highHz / 1e9:G9} GHz; {frequencyHz / 1e9:G9} GHz is outside it, and irsfl does not extrapolate."
                )
            );
        }

        var index = Array.BinarySearch(FrequenciesHz, Math.Clamp(frequencyHz, lowHz, highHz));
        if (index >= 0)
        {
            return Values[index];
        }

        var (below, above) = (Values[~index - 1], Values[~index]);
        var share = (frequencyHz - FrequenciesHz[~index - 1]) / (FrequenciesHz[~index] - FrequenciesHz[~index - 1]);
        return below == 0 || above == 0
            ? below + (share * (above - below))
            : Complex.FromPolarCoordinates(
                double.Lerp(below.Magnitude, above.Magnitude, share),
                below.Phase + (share * (above / below).Phase)
            );
    }

    [GeneratedRegex(@"\.([syzgh][0-9]+p|ts)$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex TouchstoneExtension();

    [GeneratedRegex(
        @"^[ \t]*(\[Version\]|#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t])",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant | RegexOptions.Multiline
    )]
    private static partial Regex TouchstoneOptionLine();
}
