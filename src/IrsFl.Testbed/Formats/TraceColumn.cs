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

/// <summary>
/// What a table's header says of a column. In "S21 (dB)" the trace is S21, the quantity a magnitude and the unit DB.
/// </summary>
internal sealed record TraceColumn(int Index, string Header, Quantity Quantity, string Unit, string TraceName)
{
    public required HeaderWords Words { get; init; }

    /// <summary>Whether the header names something that is not a ratio of waves, though it has a magnitude and a phase.</summary>
    public bool IsOtherQuantity =>
        Words.Has("IMPEDANCE", "ADMITTANCE", "OHM", "OHMS", "SWR", "VSWR")
        || TraceName is ['Z' or 'Y'] or ['Z' or 'Y', >= '1' and <= '9', >= '1' and <= '9'];

    /// <summary>An "angle" may as well be a turntable's.</summary>
    public bool SaysPhase => Words.Has("PHASE");

    public bool IsPower => Words.SaysPower || Words.Has("SQUARED");

    public static TraceColumn Parse(string header, int index)
    {
        var words = new HeaderWords(header);
        var quantity = Quantity.Other;
        var unit = "";
        var name = "";
        foreach (var (place, word) in words.All.Index())
        {
            var (wordQuantity, wordUnit) = IsUnitOfMagnitude(words, place, quantity)
                ? (Quantity.Magnitude, words.Unit!.Scale == LevelScale.Db ? "DB" : word)
                : MeaningOf(word, isFirst: place == 0);
            if (wordQuantity == Quantity.Other)
            {
                name += word == "IN" ? "" : word;
                continue;
            }

            // The first word with a meaning names the quantity, and the last unit counts.
            quantity = quantity == Quantity.Other ? wordQuantity : quantity;
            unit = wordUnit == "" ? unit : wordUnit;
        }

        return new TraceColumn(index, header.Trim(), quantity, unit, name) { Words = words };
    }

    /// <summary>A trace's name as columns hold it: without case or punctuation.</summary>
    public static string Normalise(string traceName) => string.Concat(traceName.Where(char.IsLetterOrDigit)).ToUpperInvariant();

    private static bool IsUnitOfMagnitude(HeaderWords words, int place, Quantity namedSoFar)
    {
        if (words.Unit is not { } unit || words.All[place] != words.UnitWord)
        {
            return false;
        }

        if (unit.Scale == LevelScale.Db)
        {
            return true;
        }

        // Watts and volts count only after a name, and volts are a bias unless that name is a quantity's.
        var endsName = place > 0 && place == words.All.Length - 1;
        return endsName && namedSoFar != Quantity.Phase && (unit.IsWatts || namedSoFar != Quantity.Other);
    }

    private static (Quantity Quantity, string Unit) MeaningOf(string word, bool isFirst) =>
        word switch
        {
            // Later in a header, an F is farads or Fahrenheit.
            "F" when isFirst => (Quantity.Frequency, ""),
            "FREQ" or "FREQUENCY" or "FREQUENCIES" => (Quantity.Frequency, ""),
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
}
