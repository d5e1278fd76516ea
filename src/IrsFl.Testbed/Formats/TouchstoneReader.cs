using System.Globalization;
using System.Numerics;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>Touchstone versions 1 and 2.</summary>
internal sealed partial class TouchstoneReader
{
    private const int MaxPorts = 999;
    private const int NoiseLineLength = 5;
    private readonly string _path;
    private readonly List<double[]> _points = [];
    private readonly List<double> _openPoint = [];
    private int _line;
    private int? _ports;
    private int? _declaredPoints;
    private double? _hertzPerUnit;
    private string _numberFormat = "MA";
    private string _matrixFormat = "FULL";
    private bool _isVersion2;
    private bool _isS21BeforeS12 = true;
    private bool _isInData = true;

    private TouchstoneReader(string path)
    {
        _path = path;
        _ports = PortsInName().Match(path) is { Success: true } match ? Count(match.Groups[1].Value, MaxPorts) : null;
    }

    private int PointLength =>
        1 + (_matrixFormat == "FULL" ? 2 * _ports!.Value * _ports.Value : _ports!.Value * (_ports.Value + 1));

    public static Trace Read(string path, string text, string parameter)
    {
        var reader = new TouchstoneReader(path);
        foreach (var (index, line) in text.Split('\n').Index())
        {
            if (line.Split('!')[0].Trim() is { Length: > 0 } content)
            {
                reader._line = index + 1;
                reader.ReadLine(content);
            }
        }

        return reader.Extract(parameter);
    }

    private static string[] Words(string text) => text.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries);

    private void ReadLine(string content)
    {
        if (content[0] == '[' && content.Split(']', 2) is [var keyword, var argument])
        {
            ReadKeyword(string.Join(' ', Words(keyword[1..])).ToUpperInvariant(), argument.Trim().ToUpperInvariant());
        }
        else if (content[0] == '#')
        {
            // Only the first option line counts.
            _hertzPerUnit ??= ReadOptions(Words(content[1..].ToUpperInvariant()));
        }
        else if (_isInData)
        {
            ReadNumbers([.. Words(content).Select(Number)]);
        }
    }

    private void ReadKeyword(string keyword, string argument)
    {
        _isInData = keyword == "NETWORK DATA";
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

    private double ReadOptions(string[] words)
    {
        var hertzPerUnit = 1e9;
        foreach (var (index, word) in words.Index())
        {
            if (Trace.HertzPer(word) is { } hertz)
            {
                hertzPerUnit = hertz;
            }
            else if (word is "DB" or "MA" or "RI")
            {
                _numberFormat = word;
            }
            else if (word is "Y" or "Z" or "H" or "G")
            {
                throw Fail($"the file holds {word}-parameters and no S-parameters; export S-parameters");
            }
            else if (
                word is not ("S" or "R")
                && !(words.Take(index).Contains("R") && char.IsAsciiDigit(word.TrimStart('+', '.').FirstOrDefault()))
            )
            {
                throw Fail($"'{word}' is not part of an option line such as '# GHz S MA R 50'");
            }
        }

        return hertzPerUnit;
    }

    private void ReadNumbers(double[] numbers)
    {
        if (_hertzPerUnit is null)
        {
            throw Fail("data comes before the option line, such as '# GHz S MA R 50'");
        }

        _ports ??= (_isVersion2, numbers.Length) switch
        {
            (false, 3) => 1,
            _ => throw Fail("the number of ports is unknown: name the file .s2p, .s4p and so on, or give [Number of Ports]"),
        };
        if (_openPoint is [] && (numbers[0] < 0 || (_points is [.., var last] && numbers[0] <= last[0])))
        {
            // In version 1, a frequency that does not rise starts a two-port's noise block.
            _isInData =
                !_isVersion2 && _ports == 2 && numbers.Length == NoiseLineLength ? false : throw Fail("frequencies must rise");
            return;
        }

        _openPoint.AddRange(numbers);
        if (_openPoint.Count > PointLength || (_openPoint.Count < PointLength && !_isVersion2 && _openPoint.Count % 2 == 0))
        {
            throw WrongLength();
        }

        if (_openPoint.Count == PointLength)
        {
            _points.Add([.. _openPoint]);
            _openPoint.Clear();
        }
    }

    private Trace Extract(string parameter)
    {
        if (_openPoint is not [])
        {
            throw WrongLength();
        }

        if (_points is [] || (_declaredPoints ?? _points.Count) != _points.Count)
        {
            throw Fail(
                _points is []
                    ? "the file holds no S-parameters"
                    : Invariant($"{_declaredPoints} frequencies are declared, and {_points.Count} given")
            );
        }

        var match = ParameterName().Match(parameter);
        int[] ports = [.. match.Groups["port"].Captures.Select(port => int.Parse(port.Value, CultureInfo.InvariantCulture) - 1)];
        if (ports is not [var row, var column] || ports.Any(port => port < 0 || port >= _ports))
        {
            throw new InvalidInputException(
                Invariant($"{_path}: there is no '{parameter}' in this {_ports}-port file. Name one like S11, S21 or S10_12.")
            );
        }

        var at = 1 + (2 * PairIndex(row, column, _ports!.Value));
        return new Trace(
            _path,
            [.. _points.Select(point => point[0] * _hertzPerUnit!.Value)],
            [
                .. _points.Select(point =>
                    _numberFormat switch
                    {
                        "RI" => new Complex(point[at], point[at + 1]),
                        "DB" => Units.AmplitudeFromDb(point[at]) * Units.Phasor(double.DegreesToRadians(point[at + 1])),
                        _ => point[at] * Units.Phasor(double.DegreesToRadians(point[at + 1])),
                    }
                ),
            ]
        );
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

    private double Number(string word) =>
        double.TryParse(word, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) && double.IsFinite(value)
            ? value
            : throw Fail(
                $"'{word}' is not a finite number; Touchstone has decimal points, spaces between numbers and '!' before comments"
            );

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
