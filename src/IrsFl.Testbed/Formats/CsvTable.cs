using System.Globalization;
using nietras.SeparatedValues;

namespace IrsFl.Testbed.Formats;

/// <summary>
/// Result tables as CSV: decimal points, LF, an empty cell for an undefined number, and no text that a spreadsheet would run.
/// </summary>
internal static class CsvTable
{
    public static string Format(IEnumerable<IEnumerable<object?>> rows)
    {
        using var text = new StringWriter(CultureInfo.InvariantCulture) { NewLine = "\n" };
        using (
            var writer = Sep.New(',')
                .Writer(options => options with { WriteHeader = false, Escape = true })
                .To(text, leaveOpen: true)
        )
        {
            foreach (var cells in rows)
            {
                using var row = writer.NewRow();
                foreach (var (index, cell) in cells.Index())
                {
                    row[index].Set(Cell(cell));
                }
            }
        }

        return text.ToString();
    }

    private static string Cell(object? value) =>
        value switch
        {
            double number when !double.IsFinite(number) => "",
            string text
                when text is ['=' or '+' or '-' or '@' or '\t' or '\r', ..]
                    && !double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out _) => "'" + text,
            _ => Convert.ToString(value, CultureInfo.InvariantCulture) ?? "",
        };
}
