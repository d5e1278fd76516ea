using System.Globalization;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

internal enum ColumnRole
{
    Other,
    Pattern,
    Element,
    File,
    Frequency,
    Level,

    /// <summary>A name such as PL or att, without a unit: the reading only if nothing else is.</summary>
    MaybeLoss,
    Phase,
    Real,
    Imaginary,
}

/// <summary>What a column's header, or a variable's name, says of it.</summary>
internal sealed partial class LogColumn
{
    // Above this a bare frequency can only be in hertz.
    private const double SurelyHertz = 1e8;
    private static readonly string[] PatternWords = Words(
        "PATTERN PATTERNS CONFIG CONFIGS CONFIGURATION CONFIGURATIONS CODEWORD CODEWORDS CODEBOOK CODE STATE STATES MASK HEX BITS"
    );
    private static readonly string[] CounterWords = Words("ID IDX INDEX NO NR NUM NUMBER COUNT NAME");
    private static readonly string[] FileWords = Words("FILE FILES FILENAME FILENAMES FILEPATH TOUCHSTONE");
    private static readonly string[] AmplitudeWords = Words("MAG MAGNITUDE MAGNITUDES AMP AMPLITUDE AMPLITUDES ABS LINMAG");
    private static readonly string[] LevelWords = Words("READING READINGS LEVEL GAIN LOSS CSI RESPONSE MEASUREMENT MEASUREMENTS");
    private static readonly string[] SettingWords = Words("TX TRANSMIT TRANSMITTED NOISE STD SD VAR VARIANCE");
    private static readonly string[] PartWords = Words(
        "RE REAL IM IMAG IMAGINARY I Q PHASE PHASES ANG ANGLE ARG DEG DEGREES ° RAD RADIANS LIN LINEAR IN"
    );
    private readonly HeaderWords _header;
    private readonly string[] _words;

    public LogColumn(string header, int index)
    {
        Header = header.Trim().Trim('"');
        Index = index;
        var rest = Header;
        if (FrequencyInHeader().Match(Header) is { Success: true } match)
        {
            var number = double.Parse(match.Groups["number"].Value.Replace(',', '.'), CultureInfo.InvariantCulture);
            FrequencyHz = number * Trace.HertzPer(match.Groups["unit"].Value);
            rest = Header.Remove(match.Index, match.Length);
        }
        else if (
            double.TryParse(Header, NumberStyles.Float, CultureInfo.InvariantCulture, out var hertz)
            && hertz is >= SurelyHertz and < 1e12
        )
        {
            FrequencyHz = hertz;
            rest = "";
        }

        _header = new HeaderWords(rest);
        _words = _header.All;
        Role = FindRole();
    }

    public string Header { get; }

    public int Index { get; }

    public ColumnRole Role { get; }

    /// <summary>The frequency in a header such as "Power 5.5 GHz".</summary>
    public double? FrequencyHz { get; }

    /// <summary>The header without its frequency, case and punctuation: the same for all columns of one series.</summary>
    public string Series => string.Concat(_words);

    /// <summary>The words that are neither quantity nor unit: the same for the two parts of one complex reading.</summary>
    public string TraceName =>
        string.Concat(
            _words.Except([.. HeaderWords.PowerWords, .. AmplitudeWords, .. PartWords]).Where(word => word != _header.UnitWord)
        );

    /// <summary>The unit that the column's cells state, as in "-20 dBm".</summary>
    public LevelUnit? CellUnit { get; set; }

    /// <summary>The unit that the header or the cells state, if they do.</summary>
    public LevelUnit? Unit => _header.Unit ?? CellUnit ?? (Has("LIN", "LINEAR", "LINMAG") ? LinearUnit : null);

    /// <summary>What the values are if they are not in dB, if the header tells.</summary>
    public LevelUnit? LinearUnit =>
        _header.SaysPower || Has("SQUARED") || Header.Contains("^2", StringComparison.Ordinal) || Header.Contains('²')
            ? new(LevelScale.Power)
        : Has(AmplitudeWords) || NamesChannel ? new(LevelScale.Amplitude)
        : null;

    public bool IsLoss => _header.IsLoss;

    public bool IsPowerOrLoss => _header.IsPowerOrLoss;

    public bool SaysPowerOrGain => _header.SaysPowerOrGain;

    public string? UnitFlaw => _header.UnitFlaw;

    public bool NamesUnits => Has("UNIT", "UNITS");

    public bool NamesSetting => Has(SettingWords);

    /// <summary>Whether the name is enough to take the column for the readings.</summary>
    public bool NamesReading => Role is ColumnRole.Level or ColumnRole.MaybeLoss or ColumnRole.Real;

    public double? RadiansPerUnit =>
        Has("RAD", "RADIANS") ? 1
        : Has("DEG", "DEGREES", "°") ? Math.PI / 180
        : null;

    /// <summary>The number in a header such as "e17".</summary>
    public int ElementNumber => int.Parse(_words[^1], CultureInfo.InvariantCulture);

    private bool NamesChannel => _words is ["H"] || _words.Any(word => word is ['S', >= '1' and <= '9', >= '1' and <= '9']);

    /// <summary>Whether the user means this column by that name.</summary>
    public bool IsCalled(string name) =>
        new LogColumn(name, 0).Series is var series && series.Any(char.IsLetter) ? series == Series : name == Header;

    public double[] ToHertz(double[] values)
    {
        var unit = _words.Select(Trace.HertzPer).LastOrDefault(hertz => hertz is not null);
        return unit is null && !values.All(value => value >= SurelyHertz || InvalidMarks.IsScpi(value))
            ? throw new InvalidInputException(
                $"the unit of '{Header}' cannot be told from its values; add GHz, MHz or Hz to its name."
            )
            : Array.ConvertAll(values, value => InvalidMarks.IsScpi(value) ? value : value * (unit ?? 1));
    }

    public static string List(IEnumerable<LogColumn> columns) =>
        string.Join(", ", columns.DistinctBy(column => column.Series).Take(12).Select(column => $"'{column.Header}'"));

    private static string[] Words(string words) => words.Split(' ');

    private bool Has(params string[] words) => _header.Has(words);

    private ColumnRole FindRole()
    {
        var isAngle = Has("ANG", "ANGLE", "ARG", "DEG", "°", "RAD");
        return _words switch
        {
            [] => FrequencyHz is null ? ColumnRole.Other : ColumnRole.Level,
            ["E" or "EL" or "ELEM" or "ELEMENT" or "BIT" or "STATE" or "CELL", { Length: < 6 } number]
                when number.All(char.IsAsciiDigit) => ColumnRole.Element,
            _ when Has(FileWords) || _words is ["PATH"] or ["TRACE"] or ["S", "1" or "2", "P"] => ColumnRole.File,
            _ when Has(CounterWords) || Has(SettingWords) => ColumnRole.Other,
            ["F"] or ["F", "HZ" or "KHZ" or "MHZ" or "GHZ"] => ColumnRole.Frequency,
            _ when Has("FREQ", "FREQS", "FREQUENCY", "FREQUENCIES", "CARRIER") => ColumnRole.Frequency,
            _ when Has("RE", "REAL") || _words is ["I"] => ColumnRole.Real,
            _ when Has("IM", "IMAG", "IMAGINARY") || _words is ["Q"] => ColumnRole.Imaginary,
            _ when _header.Unit is { Scale: not LevelScale.Amplitude } || Has(HeaderWords.PowerWords) => ColumnRole.Level,
            _ when Has(PatternWords) => ColumnRole.Pattern,

            // An angle by itself is where an antenna stood.
            _ when Has("PHASE", "PHASES") || (isAngle && NamesChannel) => ColumnRole.Phase,
            _ when Has(AmplitudeWords) || Has(LevelWords) || NamesChannel || _words is ["CHANNEL"] or ["COMPLEX"] =>
                ColumnRole.Level,
            _ => IsLoss || IsPowerOrLoss ? ColumnRole.MaybeLoss : ColumnRole.Other,
        };
    }

    [GeneratedRegex(
        @"(?<number>[0-9]+([.,][0-9]+)?(e\+?[0-9]{1,2})?)[ _]?(?<unit>[kmg]?hz)",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex FrequencyInHeader();
}
