using System.Globalization;
using System.Reflection;
using System.Text.Json;

namespace IrsFl.Testbed.Settings;

/// <summary>One key of the bench file, found by reflection on the settings, so that each is declared in one place.</summary>
internal sealed class BenchKey
{
    private readonly PropertyInfo? _section;
    private readonly PropertyInfo _property;

    private BenchKey(PropertyInfo? section, PropertyInfo property)
    {
        (_section, _property, Rules) = (section, property, property.GetCustomAttribute<KeyAttribute>()!);
        Section = section is null ? "" : JsonNamingPolicy.SnakeCaseLower.ConvertName(section.Name);
        // The policy would read the "XM" of NodeXM as one word.
        ShortName = JsonNamingPolicy.SnakeCaseLower.ConvertName(property.Name.Replace("XM", "X_M").Replace("YM", "Y_M"));
    }

    public static IReadOnlyList<BenchKey> All { get; } =
    [
        .. typeof(BenchSettings)
            .GetProperties()
            .SelectMany(property =>
                property.IsDefined(typeof(KeyAttribute))
                    ? [new BenchKey(null, property)]
                    : property.PropertyType.GetProperties().Select(inner => new BenchKey(property, inner))
            ),
    ];

    public string Section { get; }

    public string ShortName { get; }

    public string Name => Section == "" ? ShortName : $"{Section}.{ShortName}";

    public KeyAttribute Rules { get; }

    public bool IsList => _property.PropertyType.IsArray;

    public bool IsText => ItemType == typeof(string) || ItemType.IsEnum;

    public string[] Choices => ItemType.IsEnum ? [.. Enum.GetValues(ItemType).Cast<Enum>().Select(WordFor)] : [];

    private Type ItemType =>
        _property.PropertyType.GetElementType() ?? Nullable.GetUnderlyingType(_property.PropertyType) ?? _property.PropertyType;

    public static BenchKey Find(string name) =>
        All.FirstOrDefault(key => key.Name.Equals(name, StringComparison.OrdinalIgnoreCase))
        ?? throw new InvalidInputException(
            $"unknown key '{name}'. Did you mean '{All.MinBy(key => key.DistanceTo(name.ToLowerInvariant()))!.Name}'?"
        );

    /// <summary>A choice as a bench file spells it: in snake case, but a product's name is one word.</summary>
    public static string WordFor(Enum choice) =>
        choice is IrsDriver ? choice.ToString().ToLowerInvariant() : JsonNamingPolicy.SnakeCaseLower.ConvertName(choice.ToString());

    public static int EditDistance(string first, string second)
    {
        int[] row = [.. Enumerable.Range(0, second.Length + 1)];
        foreach (var letter in first.Take(100))
        {
            var diagonal = row[0]++;
            for (var i = 1; i < row.Length; i++)
            {
                (diagonal, row[i]) = (
                    row[i],
                    Math.Min(Math.Min(row[i], row[i - 1]) + 1, diagonal + (letter == second[i - 1] ? 0 : 1))
                );
            }
        }

        return row[^1];
    }

    public bool AppliesOn(BenchBase bench) => Rules.On.HasFlag(bench == BenchBase.Paper ? AppliesTo.Paper : AppliesTo.Lab);

    /// <summary>The value as TOML; null when the key is not set.</summary>
    public string? Format(BenchSettings settings) =>
        _property.GetValue(Owner(settings)) is { } value and not Array { Length: 0 } ? Format(value) : null;

    /// <summary>Sets a TOML value: a bool, long, double, string, or a list of those.</summary>
    public void Set(BenchSettings settings, object value)
    {
        if (!IsList)
        {
            _property.SetValue(Owner(settings), Convert(value));
            return;
        }

        var items = value as object[] ?? throw Wrong("a list in [ ]", value);
        var list = Array.CreateInstance(ItemType, items.Length);
        foreach (var (index, item) in items.Index())
        {
            list.SetValue(Convert(item), index);
        }

        _property.SetValue(Owner(settings), list);
    }

    private static string Format(object value) =>
        value switch
        {
            bool flag => flag ? "true" : "false",
            Enum choice => Format(WordFor(choice)),
            string text =>
                $"\"{string.Concat(text.Select(letter => letter is '"' or '\\' ? $"\\{letter}" : char.IsControl(letter) ? $"\\u{(int)letter:X4}" : $"{letter}"))}\"",
            Array list => $"[{string.Join(", ", list.Cast<object>().Select(Format))}]",
            double number => number.ToString(
                Math.Abs(number) >= 1e6 && double.IsInteger(number / 1e3) ? "0.##############e0" : "R",
                CultureInfo.InvariantCulture
            ),
            _ => System.Convert.ToString(value, CultureInfo.InvariantCulture)!,
        };

    // A key in the wrong table, or without its unit, is as likely a slip as a wrong letter.
    private int DistanceTo(string typed) =>
        Math.Min(
            EditDistance(typed, Name),
            Name.StartsWith(typed + "_", StringComparison.Ordinal) ? 1 : 2 + EditDistance(typed.Split('.')[^1], ShortName)
        );

    private object Owner(BenchSettings settings) => _section?.GetValue(settings) ?? settings;

    private object Convert(object value)
    {
        if (ItemType.IsEnum)
        {
            return value is string name && Choices.Contains(name.Trim().ToLowerInvariant())
                ? Enum.Parse(ItemType, name.Replace("_", ""), ignoreCase: true)
                : throw Wrong($"one of {string.Join(", ", Choices.Select(Format))}", value);
        }

        if (ItemType == typeof(bool) || ItemType == typeof(string))
        {
            return value.GetType() == ItemType ? value : throw Wrong(IsText ? "text in quotes" : "true or false", value);
        }

        var number = value switch
        {
            long whole => whole,
            double real => real,
            _ => double.NaN,
        };
        var isWhole = ItemType != typeof(double);
        var range =
            Rules.Max < double.MaxValue
                ? Invariant($" from {Rules.Min:G} to {Rules.Max:G}")
                : Invariant($" of at least {Rules.Min:G}");
        return number >= Rules.Min && number <= Rules.Max && (!isWhole || double.IsInteger(number))
            ? System.Convert.ChangeType(number, ItemType, CultureInfo.InvariantCulture)
            : throw Wrong((isWhole ? "a whole number" : "a number") + range, value);
    }

    private InvalidInputException Wrong(string expected, object value) => new($"{Name} must be {expected}, not {Format(value)}.");
}
