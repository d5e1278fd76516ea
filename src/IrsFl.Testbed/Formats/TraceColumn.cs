using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

internal enum Quantity
{
    Other,
    Frequency,
    Magnitude,
    Phase,
    Real,
    Imaginary,
}

/// <summary>What a table's header says of a column. In "S21 (dB)" the trace is S21, the quantity a magnitude and the unit DB.</summary>
internal sealed partial record TraceColumn(int Index, string Header, Quantity Quantity, string Unit, string TraceName)
{
    public static TraceColumn Parse(string header, int index)
    {
        var (quantity, unit, name) = (Quantity.Other, "", "");
        foreach (var word in Word().Matches(header).Select(match => match.Value.ToUpperInvariant()))
        {
            (Quantity Quantity, string Unit) meaning = word switch
            {
                "F" or "FREQ" or "FREQUENCY" or "FREQUENCIES" => (Quantity.Frequency, ""),
                "HZ" or "KHZ" or "MHZ" or "GHZ" => (Quantity.Frequency, word),
                "MAG" or "MAGNITUDE" or "AMP" or "AMPLITUDE" or "ABS" => (Quantity.Magnitude, ""),
                "DB" or "LOG" or "LOGMAG" => (Quantity.Magnitude, "DB"),
                "LIN" or "LINEAR" or "LINMAG" => (Quantity.Magnitude, "LIN"),
                "PHASE" or "ANG" or "ANGLE" or "ARG" => (Quantity.Phase, ""),
                "DEG" or "DEGREE" or "DEGREES" or "°" => (Quantity.Phase, "DEG"),
                "RAD" or "RADIAN" or "RADIANS" => (Quantity.Phase, "RAD"),
                "RE" or "REAL" => (Quantity.Real, ""),
                "IM" or "IMAG" or "IMAGINARY" => (Quantity.Imaginary, ""),
                _ => (Quantity.Other, ""),
            };
            name += meaning.Quantity == Quantity.Other && word != "IN" ? word : "";
            quantity = quantity == Quantity.Other ? meaning.Quantity : quantity;
            unit = meaning.Unit == "" ? unit : meaning.Unit;
        }

        return new TraceColumn(index, header.Trim(), quantity, unit, name);
    }

    /// <summary>A trace's name as columns hold it: without case or punctuation.</summary>
    public static string Normalise(string traceName) => string.Concat(traceName.Where(char.IsLetterOrDigit)).ToUpperInvariant();

    // Units with a capital inside are one word; otherwise a capital starts a new one, as in "MagnitudeDb".
    [GeneratedRegex(
        @"(?i:[kmg]?hz|db)(?!\p{Ll})|\p{Lu}?\p{Ll}+?(?=dB|kHz|\P{Ll}|$)|\p{Lu}+(?!\p{Ll})|[0-9]+|°",
        RegexOptions.CultureInvariant
    )]
    private static partial Regex Word();
}
