using System.Globalization;
using System.Numerics;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>Touchstone versions 1 and 2.</summary>
internal sealed partial class TouchstoneReader
{
    private const int MaxPorts = 999;
    private const int NoiseLineLength = 5;
    private static readonly string[] Keywords =
    [
        "Version",
        "Number of Ports",
        "Two-Port Data Order",
        "Number of Frequencies",
        "Number of Noise Frequencies",
        "Reference",
        "Matrix Format",
        "Mixed-Mode Order",
        "Begin Information",
        "End Information",
        "Network Data",
        "Noise Data",
        "End",
    ];
    private readonly string _path;
    private readonly List<(int Line, double[] Numbers)> _points = [];
    private readonly List<double> _openPoint = [];
    private readonly List<string> _keywords = [];
    private int _line;
    private int? _ports;
    private int? _declaredPoints;
    private TouchstoneOptions? _options;
    private string _matrixFormat = "FULL";
    private bool _isVersion2;
    private bool _isS21BeforeS12 = true;
    private Section _section = Section.Network;

    private enum Section
    {
        Network,
        Noise,
        Information,
        Other,
        Ended,
    }

    private TouchstoneReader(string path)
    {
        _path = path;
        _ports = PortsInName().Match(path) is { Success: true } match ? Count(match.Groups[1].Value, MaxPorts) : null;
    }

    private int PointLength =>
        1 + (_matrixFormat == "FULL" ? 2 * _ports!.Value * _ports.Value : _ports!.Value * (_ports.Value + 1));

    public static Trace Read(string path, string text, TraceChoice choose)
    {
        var reader = new TouchstoneReader(path);
        foreach (var (index, line) in text.Split('\n').Index())
        {
            if (line.Split('!')[0].Trim() is { Length: > 0 } content)
            {
                reader._line = index + 1;
                reader.ReadLine(TextTable.IsSpreadsheetError(line.Trim()) ? throw reader.NotANumber(Words(line)[0]) : content);
            }
        }

        UnknownKeys.Check(path, reader._keywords, Keywords);
        reader.CheckComplete();
        return reader.Extract(choose(reader.Names()) ?? "S11");
    }

    private static string[] Words(string text) => text.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries);

    private void ReadLine(string content)
    {
        if (_section == Section.Ended)
        {
            throw Fail("more follows [End]; keep one network in a file");
        }

        if (content[0] == '[' && content.Split(']', 2) is [var bracketed, var argument])
        {
            ReadKeyword(string.Join(' ', Words(bracketed[1..])), argument.Trim().ToUpperInvariant());
        }
        else if (content[0] == '#')
        {
            ReadOptionLine(content);
        }
        else if (_section == Section.Network)
        {
            ReadNumbers([.. Words(content).Select(Number)]);
        }
        else if (_section == Section.Noise && Words(content).Length != NoiseLineLength)
        {
            throw Fail(Invariant($"the noise block goes on with a line that is not {NoiseLineLength} numbers"));
        }
    }

    // Only the first option line counts, so a later one that disagrees would put its data in the wrong units.
    private void ReadOptionLine(string content)
    {
        if (_options is null || (_points is not [] && TouchstoneOptions.Parse(content, out _) is not null))
        {
            var options = TouchstoneOptions.Parse(content, out var flaw) ?? throw Fail(flaw);
            _options = options == (_options ?? options) ? options : throw Fail("this option line differs from the first");
        }
    }

    private void ReadKeyword(string spelling, string argument)
    {
        var keyword = spelling.ToUpperInvariant();
        if (_section == Section.Information && keyword is not ("END INFORMATION" or "NETWORK DATA"))
        {
            return;
        }

        _keywords.Add(spelling);
        _section = keyword switch
        {
            "NETWORK DATA" => Section.Network,
            "NOISE DATA" => Section.Noise,
            "BEGIN INFORMATION" => Section.Information,
            "END" => Section.Ended,
            _ => Section.Other,
        };
        switch (keyword)
        {
            case "VERSION":
                _isVersion2 = argument.StartsWith('2') ? true : throw Fail($"Touchstone version '{argument}' is not supported");
                break;
            case "NUMBER OF PORTS":
                _ports = Count(argument, MaxPorts);
                break;
            case "NUMBER OF FREQUENCIES":
                _declaredPoints = Count(argument, int.MaxValue);
                break;
            case "TWO-PORT DATA ORDER":
                _isS21BeforeS12 = argument is "21_12" or "12_21"
                    ? argument == "21_12"
                    : throw Fail("the data order must be 21_12 or 12_21");
                break;
            case "MATRIX FORMAT":
                _matrixFormat = argument is "FULL" or "LOWER" or "UPPER"
                    ? argument
                    : throw Fail("the matrix format must be Full, Lower or Upper");
                break;
            case "MIXED-MODE ORDER":
                throw Fail("mixed-mode parameters are not supported; export single-ended S-parameters");
        }
    }

    private void ReadNumbers(double[] numbers)
    {
        if (_options is null)
        {
            throw Fail("data comes before the option line, such as '# GHz S MA R 50'");
        }

        _ports ??= !_isVersion2 && numbers.Length == 3
            ? 1
            : throw Fail("the number of ports is unknown: name the file .s2p, .s4p and so on, or give [Number of Ports]");

        // In version 1, a frequency that does not rise starts a two-port's noise block.
        var isLikeNoise = !_isVersion2 && _ports == 2 && numbers.Length == NoiseLineLength;
        if (isLikeNoise && _openPoint is [] && _points is [.., var last] && numbers[0] <= last.Numbers[0])
        {
            _section = Section.Noise;
            return;
        }

        // A point may go on over several lines, which version 1 breaks only between pairs.
        _openPoint.AddRange(numbers);
        if (_openPoint.Count > PointLength || (!_isVersion2 && _openPoint.Count % 2 == 0))
        {
            throw WrongLength();
        }

        if (_openPoint.Count == PointLength)
        {
            AddPoint([.. _openPoint]);
            _openPoint.Clear();
        }
    }

    private void AddPoint(double[] numbers)
    {
        // A segmented sweep repeats the point at which two segments meet.
        var previous = _points is [.., var last] ? last.Numbers : null;
        var rises = double.IsFinite(numbers[0]) && numbers[0] >= 0 && (previous is null || numbers[0] > previous[0]);
        if (!rises && previous?.SequenceEqual(numbers) != true)
        {
            throw Fail("frequencies must rise");
        }

        _points.Add((_line, numbers));
    }

    private void CheckComplete()
    {
        if (_openPoint is not [])
        {
            throw WrongLength();
        }

        if (_points is [])
        {
            throw Fail("the file holds no S-parameters");
        }

        if (_declaredPoints is { } declared && declared != _points.Count)
        {
            throw Fail(Invariant($"{declared} frequencies are declared, and {_points.Count} given"));
        }
    }

    private string[] Names()
    {
        var ports = Enumerable.Range(0, _ports!.Value);
        return [.. ports.SelectMany(row => ports.Select(column => NameOf(row, column)))];
    }

    private static string NameOf(int row, int column) => Invariant($"S{row + 1}{(Math.Max(row, column) < 9 ? "" : "_")}{column + 1}");

    private Trace Extract(string parameter)
    {
        var match = ParameterName().Match(parameter);
        int[] ports = [.. match.Groups["port"].Captures.Select(port => int.Parse(port.Value, CultureInfo.InvariantCulture) - 1)];
        if (ports is not [var row, var column] || ports.Any(port => port < 0 || port >= _ports))
        {
            throw new InvalidInputException(
                Invariant($"{_path}: there is no '{parameter}' in this {_ports}-port file. Name one like S11, S21 or S10_12.")
            );
        }

        var name = NameOf(row, column);
        var at = 1 + (2 * PairIndex(row, column, _ports!.Value));
        var frequenciesHz = new List<double>();
        var values = new List<Complex>();
        var lines = new List<int>();
        foreach (var (line, numbers) in _points.DistinctBy(point => point.Numbers[0]))
        {
            _line = line;
            var value = _options!.ToComplex(numbers[at], numbers[at + 1]);
            frequenciesHz.Add(numbers[0] * _options.HertzPerUnit);
            var isMarked = _options.IsInvalidMark(numbers[at], numbers[at + 1]);
            values.Add(isMarked ? Complex.NaN : Complex.IsFinite(value) ? value : throw Fail($"{name} is not a finite number"));
            lines.Add(line);
        }

        return new Trace(_path, [.. frequenciesHz], [.. values]) { Name = name, Lines = [.. lines] };
    }

    private int PairIndex(int row, int column, int ports)
    {
        var (low, high) = (Math.Min(row, column), Math.Max(row, column));
        return _matrixFormat switch
        {
            "LOWER" => (high * (high + 1) / 2) + low,
            "UPPER" => (low * ports) - (low * (low + 1) / 2) + high,
            _ => ports == 2 && _isS21BeforeS12 ? (column * 2) + row : (row * ports) + column,
        };
    }

    // Traces that were not measured may be -inf dB or NaN, which matters only if they are asked for.
    private double Number(string word) =>
        word.ToUpperInvariant() switch
        {
            "-INF" or "-1.#INF" => double.NegativeInfinity,
            "INF" or "+INF" or "1.#INF" => double.PositiveInfinity,
            _ when double.TryParse(word, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) => value,
            _ => throw NotANumber(word),
        };

    private InvalidInputException NotANumber(string word) =>
        Fail($"'{word}' is not a finite number; Touchstone has decimal points, spaces between numbers and '!' before comments");

    private int Count(string word, int limit) =>
        int.TryParse(word, CultureInfo.InvariantCulture, out var count) && count >= 1 && count <= limit
            ? count
            : throw Fail(Invariant($"'{word}' is not a count from 1 to {limit}"));

    private InvalidInputException WrongLength() =>
        Fail(Invariant($"a frequency of a {_ports}-port file has {PointLength} numbers, and this one has {_openPoint.Count}"));

    private InvalidInputException Fail(string cause) => new(Invariant($"{_path}, line {Math.Max(_line, 1)}: {cause}."));

    [GeneratedRegex(@"\.[a-zA-Z]([0-9]+)[pP]$")]
    private static partial Regex PortsInName();

    [GeneratedRegex("^[sS](?:(?<port>[0-9]){2}|(?<port>[0-9]{1,3})[_,](?<port>[0-9]{1,3}))$")]
    private static partial Regex ParameterName();
}
