namespace IrsFl.Testbed.Formats;

/// <summary>Makes one array of a cell array, or of one field of a struct array.</summary>
internal static class MatCells
{
    /// <summary>
    /// Cells of text become texts. A list of like arrays gains a first axis, so that vectors become rows. A few empty cells, which
    /// is what MATLAB leaves where a script set nothing, become NaN.
    /// </summary>
    public static NamedArray Stack(string name, int[] shape, List<NamedArray> cells)
    {
        if (cells.TrueForAll(cell => cell.Texts is [_]))
        {
            string[] texts = [.. cells.Select(cell => cell.Texts[0])];
            return new NamedArray(name, ArrayKind.Text, shape) { Texts = RawNumbers.ToRowMajor(texts, shape) };
        }

        if (shape.Max() != cells.Count)
        {
            return NamedArray.Unreadable(name, $"is a cell array of {string.Join(" x ", shape)}; make it a list, with (:)");
        }

        var other = cells.FindIndex(cell => cell.Kind is ArrayKind.Text or ArrayKind.Unreadable);
        if (other >= 0)
        {
            var cause = cells[other].Flaw ?? "is text, and others are not";
            return NamedArray.Unreadable(name, Invariant($"is a cell array or struct array whose entry {other + 1} {cause}"));
        }

        var filled = cells.FindAll(cell => cell.Count > 0);
        var first = filled.FirstOrDefault() ?? cells[0];
        var mayBeEmpty = filled is [] || 2 * filled.Count >= cells.Count;
        var unlike = cells.FindIndex(cell => cell.Count == 0 ? !mayBeEmpty : !ShapeOf(cell).SequenceEqual(ShapeOf(first)));
        if (unlike >= 0)
        {
            var shapes = Invariant(
                $"entry {unlike + 1} is {cells[unlike].ShapeText}, and entry {cells.IndexOf(first) + 1} {first.ShapeText}"
            );
            return NamedArray.Unreadable(name, $"is a cell array or struct array of unlike sizes: {shapes}") with
            {
                Cells = [.. cells],
            };
        }

        if ((long)cells.Count * first.Count > RawNumbers.MaxValues)
        {
            return NamedArray.Unreadable(name, Invariant($"is past the limit of {RawNumbers.MaxValues} values"));
        }

        double[] Join(Func<NamedArray, double[]?> part)
        {
            var joined = new double[cells.Count * first.Count];
            foreach (var (index, cell) in cells.Index())
            {
                var row = joined.AsSpan(index * first.Count, first.Count);
                row.Fill(cell.Count == 0 ? double.NaN : 0);
                part(cell)?.CopyTo(row);
            }

            return joined;
        }

        var isComplex = cells.Exists(cell => cell.Kind == ArrayKind.Complex);
        return new NamedArray(name, isComplex ? ArrayKind.Complex : ArrayKind.Real, [cells.Count, .. ShapeOf(first)])
        {
            Values = Join(cell => cell.Values),
            Imaginary = isComplex ? Join(cell => cell.Imaginary) : null,
            IsSinglePrecision = filled.TrueForAll(cell => cell.IsSinglePrecision),
            IsStacked = true,
            Cells = [.. cells],
        };
    }

    private static int[] ShapeOf(NamedArray cell) => cell.IsVector ? [cell.Count] : cell.Shape;
}
